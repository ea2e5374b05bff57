"""Reads results back, from MLflow alone."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.io.files import file_name, writing
from atlasbench.io.home import Home, PathLike
from atlasbench.tracking.boards import opened_boards
from atlasbench.tracking.client import opened
from atlasbench.tracking.layout import CASE_COLUMNS, CASE_TABLE, PREDICTIONS
from atlasbench.tracking.transfer import download

_PAIR_COLUMNS = ["method", "other", "subjects", "difference", "p", "p_holm", "different"]


def leaderboard(
    *, home: PathLike | None = None, dataset: str | None = None, board: str | None = None
) -> pd.DataFrame:
    """Return a row for each method on each board, ranked by Dice.

    Only complete runs have a rank. A method shows its latest settings; `runs` counts the settings
    that were tested under its label.

    >>> sorted(atlasbench.leaderboard(dataset="heads")["method"])
    ['majority-vote', 'map']
    """
    with opened_boards(Home.find(home), dataset, board) as boards:
        return boards.leaderboard()


def results(
    *,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
    predictions: PathLike | None = None,
) -> pd.DataFrame:
    """Return a row for each method, case and label. Label maps go to `predictions/<method>/`.

    >>> atlasbench.results().groupby("method")["case"].nunique().to_dict()
    {'majority-vote': 2, 'map': 2}
    """
    with opened_boards(Home.find(home), dataset, board) as boards:
        runs = boards.table
    runs = runs[runs["cases"] > 0].drop_duplicates(["dataset", "board", "method"])
    if runs.empty:
        return pd.DataFrame(columns=CASE_COLUMNS)
    if predictions is not None and runs["method"].duplicated().any():
        raise InputError(
            "one method is on several boards, so its label maps would overwrite each other. "
            f"Choose one with --board: {', '.join(runs['board'].unique())}."
        )
    tables = []
    with opened(Home.find(home)) as client:
        for run_id, method in zip(runs["run_id"], runs["method"], strict=True):
            with tempfile.TemporaryDirectory(prefix="atlasbench-results-") as scratch:
                tables.append(
                    pd.read_parquet(client.download_artifacts(run_id, CASE_TABLE, scratch))
                )
                if predictions is not None:
                    maps = download(client, run_id, PREDICTIONS, Path(scratch))
                    _copy_folder(maps, Path(predictions) / file_name(method))
    return pd.concat(tables, ignore_index=True)


def compare(
    *,
    per_label: bool = False,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
) -> pd.DataFrame:
    """Test each pair of ranked methods for a difference in Dice, on each board or each label.

    >>> atlasbench.compare()[["subjects", "different"]].values.tolist()
    [[2, False]]
    """
    with opened_boards(Home.find(home), dataset, board) as boards:
        tables = [
            scores.pairs(per_label=per_label).assign(**rows.iloc[0][["dataset", "board"]])
            for rows, scores in boards.with_scores(labels=per_label)
            if scores
        ]
    columns = ["dataset", "board", *(["label", "label_name"] * per_label), *_PAIR_COLUMNS]
    return (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )


def report(
    output: PathLike,
    *,
    images: bool = True,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
) -> Path:
    """Write one HTML file that works offline. Without `images`, it shows no scan.

    >>> atlasbench.report("report.html", images=False).name
    'report.html'
    """
    # Only now, because a leaderboard needs no plotting library.
    from atlasbench.reporting.board_report import report_page

    page = report_page(Home.find(home), dataset, board, images=images)
    with writing(Path(output)) as partial:
        partial.write_text(page, "utf-8")
    return Path(output)


def _copy_folder(source: Path, destination: Path) -> None:
    try:
        shutil.copytree(source, destination, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {destination}: {error}. Choose another.") from error
