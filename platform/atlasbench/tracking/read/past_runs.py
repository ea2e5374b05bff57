"""Finds a recorded run, and from its artifacts the plan that it followed."""

import math
import warnings
from dataclasses import dataclass

from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.planning import make_plan
from atlasbench.benchmark.repeats import labelled_plans
from atlasbench.errors import InputError, InputWarning, suggestion
from atlasbench.io.home import Home
from atlasbench.migrations import DATASET_READINGS
from atlasbench.spec.keys import Spec
from atlasbench.tracking.client import (
    TAG,
    experiment_ids,
    has_record,
    opened,
    own_tags,
    search_runs,
)
from atlasbench.tracking.layout import ORIGIN, labelled_in

_SHORTEST_PREFIX = 6


@dataclass(frozen=True)
class PastRun:
    """A recorded run. `tags` are ours, without their prefix."""

    id: str
    tags: dict[str, str]

    def __str__(self) -> str:
        tags = self.tags
        few = f", {labelled_in(tags)} labelled" * bool(labelled_in(tags))
        return f"{self.id} ({tags['label']} on {tags['dataset']}, {tags['board']}{few})"


def find_run(home: Home, wanted: str, *, unless_started_from: str | None = None) -> PastRun:
    """By its id, the start of its id, or its label if that is on one board only.

    A label means the run with the most labelled subjects, on the dataset that it learnt from.
    """
    runs = []
    if has_record(home):
        with opened(home) as client:
            runs = [
                PastRun(run.info.run_id, own_tags(run))
                for run in search_runs(client, experiment_ids(client), f"tags.`{TAG}key` != ''")
                if run.data.params.get("training.start_from", "") != unless_started_from
            ]
    found = [run for run in runs if len(wanted) >= _SHORTEST_PREFIX and run.id.startswith(wanted)]
    named = [r for r in runs if r.tags["label"] == wanted and r.tags.get("current") == "true"]
    named = [run for run in named if ORIGIN not in run.tags]
    found = found or _fullest([r for r in named if r.tags["status"] == "complete"] or named)
    if not found:
        labels = sorted({run.tags["label"] for run in runs})
        hint = suggestion(wanted, labels) if labels else "It holds no runs; check --home."
        raise InputError(f"'{wanted}' is neither a file nor a run of {home.root}. {hint}")
    if len(found) > 1:
        raise InputError(f"'{wanted}' could be {' or '.join(map(str, found[:6]))}. Give the id.")
    return found[0]


def _fullest(runs: list[PastRun]) -> list[PastRun]:
    def size(run: PastRun) -> float:
        return labelled_in(run.tags) or math.inf

    most = {run.tags["board"]: size(run) for run in sorted(runs, key=size)}
    return [run for run in runs if size(run) == most[run.tags["board"]]]


def plan_again(run: PastRun, spec: Spec, home: Home) -> Plan:
    """Read the run's dataset again. It must still be the same."""
    for changes in DATASET_READINGS:
        try:
            own = spec.model_copy(update={"dataset": spec.dataset.model_copy(update=changes)})
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                (plan,) = labelled_plans(make_plan(own, home))
        except InputError as error:
            if changes is DATASET_READINGS[-1]:
                raise InputError(
                    f"the run {run} needs its scans, which are not in the store: {error}"
                ) from error
        else:
            if plan.board == run.tags["board"]:
                return plan
    raise InputError(
        f"{spec.dataset.path} is no longer the dataset of the run {run}. "
        "Give a copy of it as it was, with --data."
    )
