"""Reads the runs of a home straight from its database, since MLflow takes seconds to import.

It only reads, and only tables that MLflow has had since its version 1.
"""

import math
import sqlite3
from contextlib import closing
from types import SimpleNamespace
from typing import TYPE_CHECKING, cast

from atlasbench.io.home import Home
from atlasbench.tracking.client import TAG, require_known_format, shared_server

if TYPE_CHECKING:
    from mlflow.entities import Run

_INFO = "run_id", "experiment_id", "status", "start_time", "end_time", "artifact_uri"
_RUNS = """
SELECT run_uuid, CAST(experiment_id AS TEXT), status, start_time, end_time, artifact_uri
FROM runs JOIN experiments USING (experiment_id)
WHERE runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active'
ORDER BY start_time DESC, run_uuid
"""
_VALUES = {
    "tags": "SELECT run_uuid, key, value FROM tags",
    "params": "SELECT run_uuid, key, value FROM params",
    "metrics": "SELECT run_uuid, key, CASE WHEN NOT is_nan THEN value END FROM latest_metrics",
}


def settled_runs(home: Home) -> list["Run"] | None:
    """The runs of methods, newest first, with the fields of MLflow's own that boards read.

    None where MLflow's client has work to do: on a server, with runs that may have been killed,
    in a home that has moved, or to say what is wrong with the database.
    """
    if shared_server():
        return None
    try:
        with closing(sqlite3.connect(home.database, timeout=60)) as database:
            runs = _runs_in(database)
    except sqlite3.DatabaseError:
        return None
    here = f"{home.artifacts.as_uri()}/"
    if any(
        run.info.status == "RUNNING" or not run.info.artifact_uri.startswith(here) for run in runs
    ):
        return None
    return [require_known_format(run) for run in runs if run.data.tags.get(f"{TAG}key")]


def _runs_in(database: sqlite3.Connection) -> list["Run"]:
    # One transaction, so that a run which is being written is seen at one moment.
    database.execute("BEGIN")
    runs = {
        row[0]: SimpleNamespace(
            info=SimpleNamespace(**dict(zip(_INFO, row, strict=True))),
            data=SimpleNamespace(tags={}, params={}, metrics={}),
        )
        for row in database.execute(_RUNS)
    }
    for kind, query in _VALUES.items():
        for run_id, key, value in database.execute(query):
            if run_id in runs:
                is_nan = value is None and kind == "metrics"
                getattr(runs[run_id].data, kind)[key] = math.nan if is_nan else value
    return cast("list[Run]", [*runs.values()])
