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
from atlasbench.tracking.layout import CASE_COLUMNS, predictions_of
from atlasbench.tracking.transfer import download
from atlasbench_dashboards.metrics import METRICS

_PAIR_COLUMNS = [
    "method",
    "other",
    "subjects",
    "difference",
    "p",
    "p_holm",
    "different",
    "detectable",
]


def leaderboard(
    *,
    rank_by: str = "dice",
    by: str | None = None,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
) -> pd.DataFrame:
    """Return a row for each method on each board, or in each subgroup of the column `by`.

    Only complete runs have a rank. A method shows its latest settings; `runs` counts the settings
    that were tested under its label.

    >>> sorted(atlasbench.leaderboard(dataset="heads")["method"])
    ['majority-vote', 'map']
    """
    metric = rank_by.strip().lower().replace("-", "_")
    if (metric := f"{metric}_mm" if f"{metric}_mm" in METRICS else metric) not in METRICS:
        raise InputError(f"cannot rank by '{rank_by}'. Choose from: {', '.join(METRICS)}.")
    with opened_boards(Home.find(home), dataset, board) as boards:
        if by is None:
            return boards.leaderboard(metric)
        return boards.by_subgroup(by.strip().lower(), metric)


def results(
    *,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
    predictions: PathLike | None = None,
) -> pd.DataFrame:
    """Return a row for each method, repeat, case and label.

    Label maps go to `predictions/<method>/`, and those of further repeats to `repeat-N/` in it.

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
        for run in runs.itertuples():
            tables.append(table := boards.files(run.run_id).cases().assign(dataset=run.dataset))
            if predictions is None or run.imported:
                continue
            for repeat in table["repeat"].unique():
                own = Path(predictions, file_name(run.method), f"repeat-{repeat}" * bool(repeat))
                with tempfile.TemporaryDirectory(prefix="atlasbench-results-") as scratch:
                    maps = download(client, run.run_id, predictions_of(repeat), Path(scratch))
                    _copy_folder(maps, own)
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
    """Write one HTML file that works offline. Without `images`, it shows no scan or small group.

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
