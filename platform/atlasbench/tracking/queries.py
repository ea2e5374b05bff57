"""Reads results back, from MLflow alone."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.files import file_name
from atlasbench.home import Home, PathLike
from atlasbench.tracking.client import experiment_ids as experiment_ids
from atlasbench.tracking.client import has_record, opened
from atlasbench.tracking.layout import CASE_COLUMNS, CASE_TABLE, PREDICTIONS
from atlasbench.tracking.standings import Standings
from atlasbench.tracking.transfer import download

_PAIR_COLUMNS = ["method", "other", "subjects", "difference", "p", "p_holm", "different"]


def leaderboard(
    *, home: PathLike | None = None, dataset: str | None = None, board: str | None = None
) -> pd.DataFrame:
    """A row for each method on each board, ranked by Dice. Only complete runs have a rank.

    A method shows its latest settings; `runs` counts the settings that were tested under its label.
    """
    with _standings(home, dataset, board) as standings:
        return standings.leaderboard()


def results(
    *,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
    predictions: PathLike | None = None,
) -> pd.DataFrame:
    """A row for each method, case and label. Label maps go to `predictions/<method>/`."""
    with _standings(home, dataset, board) as standings:
        runs = standings.table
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
    """Wilcoxon's test of Dice for each pair of ranked methods on each board, or on each label."""
    with _standings(home, dataset, board) as standings:
        tables = [
            scores.pairs(per_label=per_label).assign(**rows.iloc[0][["dataset", "board"]])
            for rows, scores in standings.boards(labels=per_label)
            if scores
        ]
    columns = ["dataset", "board", *(["label", "label_name"] * per_label), *_PAIR_COLUMNS]
    return (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )


@contextmanager
def _standings(
    home: PathLike | None, dataset: str | None, board: str | None
) -> Iterator[Standings]:
    state = Home.find(home)
    with opened(state) if has_record(state) else nullcontext() as client:
        yield Standings(client, dataset, board)


def _copy_folder(source: Path, destination: Path) -> None:
    try:
        shutil.copytree(source, destination, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {destination}: {error}. Choose another.") from error
