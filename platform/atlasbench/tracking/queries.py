"""Reads results back, from MLflow alone."""

import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.files import file_name
from atlasbench.home import Home, PathLike
from atlasbench.tracking.client import TAG, has_record, opened, search_runs
from atlasbench.tracking.layout import (
    BOARD_COLUMNS,
    CASE_COLUMNS,
    CASE_TABLE,
    PREDICTIONS,
    SUMMARY_METRICS,
)
from atlasbench.tracking.transfer import download
from atlasbench_dashboards.summaries import ranked

if TYPE_CHECKING:
    from mlflow import MlflowClient

_COUNTS = ("cases", "missed", "registrations_retried", "registrations_failed", "trials")
_TAGGED = ("dataset", "board", "status", "reason", "protocol")


def leaderboard(
    *, home: PathLike | None = None, dataset: str | None = None, board: str | None = None
) -> pd.DataFrame:
    """A row for each method on each board, ranked by Dice. Only complete runs have a rank.

    A method shows its latest settings; `runs` counts the settings that were tested under its label.
    """
    state = Home.find(home)
    rows = []
    if has_record(state):
        with opened(state) as client:
            rows = _read_runs(client)
    table = pd.DataFrame(rows, columns=[*BOARD_COLUMNS, "current"])
    for column, wanted in (("dataset", dataset), ("board", board)):
        if wanted is not None:
            table = table[table[column] == wanted]
    method = [table["dataset"], table["board"], table["method"]]
    table["runs"] = (table["status"] == "complete").groupby(method).transform("sum")
    types = {name: "Int64" if name in _COUNTS else "float" for name in SUMMARY_METRICS}
    table = table.astype(types | {"current": "bool"})
    return ranked(table[table["current"]])[BOARD_COLUMNS]


def results(
    *,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
    predictions: PathLike | None = None,
) -> pd.DataFrame:
    """A row for each method, case and label. Label maps go to `predictions/<method>/`."""
    runs = leaderboard(home=home, dataset=dataset, board=board)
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


def experiment_ids(client: "MlflowClient") -> list[str]:
    found, token = [], None
    while True:
        page = client.search_experiments(page_token=token)
        found += [experiment.experiment_id for experiment in page]
        if not (token := page.token):
            return found


def _read_runs(client: "MlflowClient") -> list[dict[str, object]]:
    return [
        {name: run.data.tags.get(TAG + name, "") for name in _TAGGED}
        | {name: run.data.metrics.get(name) for name in SUMMARY_METRICS}
        | {name: run.data.tags.get(TAG + name) == "true" for name in ("current", "synthetic")}
        | {"method": run.data.tags[f"{TAG}label"], "run_id": run.info.run_id}
        for run in search_runs(client, experiment_ids(client), f"tags.`{TAG}key` != ''")
    ]


def _copy_folder(source: Path, destination: Path) -> None:
    try:
        shutil.copytree(source, destination, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {destination}: {error}. Choose another.") from error
