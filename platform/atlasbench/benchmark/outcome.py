"""What became of one row of a board."""

from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.search_results import Search
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.stages.job import Job
from atlasbench.stages.score import Score
from atlasbench.stages.states import State


@dataclass(frozen=True)
class Outcome:
    """One method on every fold, in every repeat. The first repeat's folds come first."""

    folds: list[FoldRun]

    @property
    def repeats(self) -> list["Outcome"]:
        return [Outcome([*runs]) for _, runs in groupby(self.folds, lambda run: run.repeat)]

    @property
    def plan(self) -> Plan:
        return self.folds[0].plan

    @property
    def configured(self) -> ConfiguredMethod:
        return self.folds[0].configured

    @property
    def status(self) -> Literal["complete", "incomplete", "failed", "skipped"]:
        if any(run.skipped for run in self.folds):
            return "skipped"
        if not any(run.failure for run in self.folds):
            return "complete"
        return "incomplete" if self.scores else "failed"

    @property
    def reason(self) -> str:
        reasons = [run.skipped for run in self.folds] + [run.failure for run in self.folds]
        return next(filter(None, reasons), "")

    @property
    def jobs(self) -> list[Job]:
        return [job for run in self.folds for job in run.jobs]

    @property
    def scores(self) -> list[Score]:
        return [job for run in self.folds for job in run.scores]

    @property
    def states(self) -> dict[str, State]:
        """What was learnt, by the name of its curves."""
        return {run.name: run.model.state for run in self.folds if run.model and run.model.state}

    @property
    def searches(self) -> list[Search]:
        return [run.search for run in self.folds if run.search]

    @property
    def stressed(self) -> dict[str, "Outcome"]:
        """The same on each kind of degraded scan, if it is complete on the clean ones."""
        names = self.folds[0].stressed if self.status == "complete" else ()
        return {name: Outcome([run.stressed[name] for run in self.folds]) for name in names}
