"""The runs that are made from the others: methods' overall ranks, and boards' reports.

They have no key, so no board reads them. They can be made again at any time.
"""

import re
import time
from typing import TYPE_CHECKING

import pandas as pd

from atlasbench.store import digest
from atlasbench.tracking.client import TAG, experiment_ids, search_runs
from atlasbench_dashboards.overall import dataset_columns

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

OVERVIEW = "atlasbench overview"
# Tags: the method whose overall rank a run has, or the board whose report it holds.
RANK_OF, REPORT_OF, EDITION = (TAG + name for name in ("rank_of", "report_of", "edition"))
_FIGURES = "rank", "elo", "elo_low", "elo_high", "rank_low", "rank_high", "win_share"


def runs_tagged(client: "MlflowClient", tag: str) -> dict[str, "Run"]:
    """Those that have the tag, by its value."""
    runs = [*search_runs(client, experiment_ids(client), f"tags.`{tag}` != ''")]
    return {run.data.tags[tag]: run for run in reversed(runs)}


def report_key(dataset: str, board: str) -> str:
    return f"{dataset}, board {board}"


def write_overall(client: "MlflowClient", experiment: str, table: pd.DataFrame) -> None:
    """A run for each row of an `overall_table`. Its name has the rank, which every view shows."""
    from mlflow.entities import Metric, RunTag

    earlier, now = runs_tagged(client, RANK_OF), int(1000 * time.time())
    names = {name: name for name in (*_FIGURES, "datasets", "core_seconds")} | _metric_names(table)
    for row in table.to_dict("records"):
        metrics = {names[column]: float(row[column]) for column in names if pd.notna(row[column])}
        title = f"{row['rank']}. {row['method']}" if "rank" in metrics else row["method"]
        tags = {TAG + name: row[name][:5000] for name in ("remarks", "reason", "boards")}
        tags |= {EDITION: digest(metrics, tags), "mlflow.runName": title}
        run = earlier.pop(row["method"], None)
        if run and run.data.tags.get(EDITION) == tags[EDITION]:
            continue
        # MLflow cannot take a metric back.
        if run and not run.data.metrics.keys() <= metrics.keys():
            client.delete_run(run.info.run_id)
            run = None
        run_id = (run or client.create_run(experiment, tags={RANK_OF: row["method"]})).info.run_id
        client.log_batch(
            run_id,
            [Metric(name, value, now, 0) for name, value in metrics.items()],
            tags=[RunTag(*pair) for pair in tags.items()],
        )
        client.set_terminated(run_id)
    for run in earlier.values():
        client.delete_run(run.info.run_id)


def _metric_names(table: pd.DataFrame) -> dict[str, str]:
    """MLflow takes few characters in a metric's name, and reads it as a path."""
    names: dict[str, str] = {}
    for dataset, column in dataset_columns(table).items():
        name = "dice/" + (re.sub(r"[^\w -]+", "", dataset).strip()[:200] or "dataset")
        names[column] = name + f" {len(names) + 1}" * (name in names.values())
    return names
