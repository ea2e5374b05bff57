"""Takes runs out of one record as their scores, and puts them into another, marked as imported."""

import tempfile
import time
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from atlasbench.errors import InputError
from atlasbench.store import digest
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import RUN_FORMAT, TAG, own_tags, shared_server
from atlasbench.tracking.layout import CALIBRATION, CASE_COLUMNS, CASE_TABLE, COST_METRICS, LABELLED
from atlasbench.tracking.read.boards import Boards
from atlasbench.tracking.sharing.score_files import SharedRun, SharedScores, SharedTag
from atlasbench_dashboards.metrics import with_volume_metrics
from atlasbench_dashboards.summaries import summarise

if TYPE_CHECKING:
    from mlflow import MlflowClient

_TAGS = get_args(SharedTag)
_ROW = "dataset", "board", "label", "imported", LABELLED
_COSTS = (
    "seconds",
    *COST_METRICS,
    "steps",
    "trials",
    "search_",
    "never_predicted",
    "registrations_",
    "dice/level-",
    "dice_at_home",
)


def shared_runs(boards: Boards) -> list[SharedRun]:
    """The ranked runs that were made here: another group's are theirs to pass on."""
    shared = []
    for row in boards.table.query("status == 'complete' and imported == ''").itertuples():
        data, table = boards.runs[row.run_id].data, boards.files(row.run_id).cases()
        table = Aliases.of_table(table).table(table)
        is_shared = (
            name.startswith(_COSTS) or name.endswith("/validation_dice") for name in data.metrics
        )
        tags = {name: own_tags(boards.runs[row.run_id]).get(name, "")[:2000] for name in _TAGS}
        run = {"id": row.run_id, "dataset": row.dataset, "board": row.board, "label": row.method}
        shared.append(
            SharedRun.model_validate(
                run
                | {"runs": row.runs, "tags": tags}
                | {"labelled": None if pd.isna(row.labelled) else (row.labelled, row.labelled_of)}
                | {"costs": dict(compress(data.metrics.items(), is_shared))}
                | {
                    "scores": table[[*SharedScores.model_fields]]
                    .replace(np.nan, None)
                    .to_dict("list")
                }
            )
        )
    return shared


def require_same_cases(run: SharedRun, cases: pd.DataFrame, path: Path) -> None:
    """`cases` are those of another run on its board, whose id should have vouched for this."""
    ours, table = _truth(cases.query("repeat == 0")), run.scores.table()
    for _, rows in table.groupby("repeat"):
        theirs = _truth(rows)
        if not (theirs.index.equals(ours.index) and np.allclose(theirs, ours, rtol=1e-3)):
            raise InputError(
                f"{path}: '{run.label}' claims the board {run.board}, but its test cases or their "
                "true volumes are not that board's. Ask for the file again. Nothing is imported."
            )


def import_run(
    client: "MlflowClient", experiment: str, run: SharedRun, source: str, boards: Boards
) -> str:
    """Return its id, which `boards` has if it was there. It replaces the last of its name."""
    from mlflow.entities import Metric

    label, key = imported_label(run, source), digest(run.model_dump())
    fewer = dict(zip((LABELLED, f"{LABELLED}_of"), map(str, run.labelled or ()), strict=False))
    earlier = {
        each.info.run_id: each.data.tags[f"{TAG}key"]
        for each in boards.runs.values()
        if [each.data.tags.get(TAG + name) for name in _ROW]
        == [run.dataset, run.board, label, source, fewer.get(LABELLED)]
    }
    if not (run_id := next((found for found, own in earlier.items() if own == key), None)):
        named = {"dataset": run.dataset, "board": run.board}
        is_synthetic = run.tags.get("synthetic") == "true"
        table = with_volume_metrics(
            run.scores.table().assign(**named, method=label, synthetic=is_synthetic)
        )
        aliases = Aliases.of_table(table)
        # A file of format 1 has the sender's own ids.
        is_anonymous = bool(shared_server()) or all(a == b for a, b in aliases.cases.items())
        table = aliases.table(table) if is_anonymous else table
        tags = {**named, "label": label, "imported": source, "status": "complete", "reason": ""}
        tags |= {
            "format": str(RUN_FORMAT),
            "try": key,
            "anonymous": str(is_anonymous).lower(),
            "runs": str(run.runs),
            **fewer,
        }
        tags = {TAG + name: value for name, value in (*run.tags.items(), *tags.items())}
        run_id = client.create_run(experiment, tags=tags, run_name=label).info.run_id
        metrics = run.costs | summarise(table) | {"cases": table["case"].nunique()}
        now = int(1000 * time.time())
        client.log_batch(run_id, [Metric(name, value, now, 0) for name, value in metrics.items()])
        with tempfile.TemporaryDirectory(prefix="atlasbench-run-") as folder:
            table[[*CASE_COLUMNS, CALIBRATION]].to_parquet(Path(folder, CASE_TABLE), index=False)
            client.log_artifacts(run_id, folder)
        client.set_terminated(run_id)
        client.set_tag(run_id, f"{TAG}key", key)
    for each in {run_id, *earlier}:
        client.set_tag(each, f"{TAG}current", str(each == run_id).lower())
    return str(run_id)


def imported_label(run: SharedRun, source: str) -> str:
    return f"{run.label} @ {source}"


def _truth(cases: pd.DataFrame) -> pd.Series:
    cases = Aliases.of_table(cases).table(cases)
    present = cases[cases["truth_mm3"] > 0]
    return present.set_index(["case", "subject", "label"])["truth_mm3"].sort_index()
