"""Keeps the test cases' subgroups with the runs of their board."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

from atlasbench.store import digest
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import TAG, search_runs
from atlasbench.tracking.layout import SUBGROUPS
from atlasbench.tracking.run_files import RunFiles

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

    from atlasbench.benchmark.plan import Plan

_FILE = f"{SUBGROUPS}.json"

Subgroups = dict[str, dict[str, str]]
"""Each test case's group, by column and then by case."""


def log_subgroups(client: "MlflowClient", run_id: str, plan: "Plan", aliases: Aliases) -> None:
    """They replace those of the board's other runs, since the user may have withdrawn some."""
    tested = {case for fold in plan.folds for case in fold.test}
    groups = {
        column: aliases.keys(own)
        for column, cells in plan.dataset.subgroups.items()
        if (own := {case: group for case, group in cells.items() if case in tested})
    }
    edition, experiment = digest(groups), client.get_run(run_id).info.experiment_id
    query = f"tags.`{TAG}board` = '{plan.board}' AND tags.`{TAG}{SUBGROUPS}` != '{edition}'"
    outdated = [run.info.run_id for run in search_runs(client, [experiment], query)]
    for each in {run_id, *outdated}:
        client.log_text(each, json.dumps(groups, indent=1), _FILE)
        client.set_tag(each, TAG + SUBGROUPS, edition)


def latest_subgroups(server: str, runs: Iterable["Run"]) -> Subgroups:
    if not (holder := next((run for run in runs if TAG + SUBGROUPS in run.data.tags), None)):
        return {}
    groups: Subgroups = json.loads(RunFiles(server, holder).read(_FILE))
    return groups
