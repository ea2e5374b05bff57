"""Keeps the test cases' subgroups with a run. A board has those that were recorded last."""

import json
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from atlasbench.tracking.client import TAG
from atlasbench.tracking.layout import SUBGROUPS
from atlasbench.tracking.run_files import RunFiles

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

    from atlasbench.pipeline.plan import Plan

_FILE = f"{SUBGROUPS}.json"

Subgroups = dict[str, dict[str, str]]
"""Each test case's group, by column and then by case."""


def log_subgroups(client: "MlflowClient", run_id: str, plan: "Plan") -> None:
    """An empty table is written too, so that it replaces one that the user has withdrawn."""
    tested = {case for fold in plan.folds for case in fold.test}
    groups = {
        column: own
        for column, cells in plan.dataset.subgroups.items()
        if (own := {case: group for case, group in cells.items() if case in tested})
    }
    client.log_text(run_id, json.dumps(groups, indent=1), _FILE)
    client.set_tag(run_id, TAG + SUBGROUPS, str(time.time_ns()))


def latest_subgroups(client: "MlflowClient", runs: Iterable["Run"]) -> Subgroups:
    holders = [run for run in runs if TAG + SUBGROUPS in run.data.tags]
    if not holders:
        return {}
    latest = max(holders, key=lambda run: int(run.data.tags[TAG + SUBGROUPS]))
    groups: Subgroups = json.loads(RunFiles(client, latest).read(_FILE))
    return groups
