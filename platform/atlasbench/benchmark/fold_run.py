"""Fits one method on one fold, and scores it on the test cases."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from atlasbench.backends.backend import Predictions
from atlasbench.backends.targets import Target
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.search_results import Search
from atlasbench.data.splits import Fold
from atlasbench.errors import StorageError, describe
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.fitted import FittedModel
from atlasbench.model.fitting import fit, with_scans_prepared
from atlasbench.model.method_fold import MethodFold
from atlasbench.stages.degrade import ROTATION, TurnBack, under_stress
from atlasbench.stages.job import Job
from atlasbench.stages.runners import OnScores, Runner, Tally
from atlasbench.stages.score import Score, ontology_levels

_LOG = logging.getLogger(__name__)


@dataclass
class FoldRun:
    """One repeat of one method on one fold.

    `jobs`, `model` and `scores` are what has finished. With a `search`, it runs the winner.
    `stressed` has its tests on degraded scans, by the name of their `stress`.
    """

    plan: Plan
    configured: ConfiguredMethod
    fold: Fold
    repeat: int = 0
    search: Search | None = None
    stress: str = ""
    skipped: str = ""
    failure: str = ""
    jobs: list[Job] = field(default_factory=list)
    model: FittedModel | None = None
    scores: list[Score] = field(default_factory=list)
    stressed: dict[str, "FoldRun"] = field(default_factory=dict)

    @property
    def title(self) -> str:
        fold = f"fold {self.fold.index}" if self.plan.folds[1:] else ""
        repeat = f"repeat {self.repeat}" if self.repeat else ""
        return ", ".join(filter(None, (self.plan.row(self.configured), fold, repeat, self.stress)))

    @property
    def name(self) -> str:
        """What its curves are recorded under."""
        return f"fold-{self.fold.index}" + (f"-repeat-{self.repeat}" if self.repeat else "")

    @property
    def work(self) -> MethodFold:
        return self.plan.on(self.configured, self.fold)

    def perform(self, runner: Runner, on_scores: OnScores | None = None) -> None:
        """The method's own failure is kept in `failure`, not raised."""
        work, tally = self.work, Tally(runner, self.title)
        with self._keeping_failure():
            self.skipped = work.skip_reason()
            if self.skipped or self.failure:
                return
            model = self.model = fit(work, tally, on_scores)
            self._score(model.predict(work.test, tally), tally)
            names = dict.fromkeys(self.plan.spec.stress) if model.backend.segments else {}
            self.stressed = {name: self._under_stress(name, model, runner) for name in names}
        self.jobs = tally.finished

    def prepare(self, runner: Runner) -> None:
        """Do only the work that comes before training."""
        with_scans_prepared(self.work, Tally(runner, self.title))

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except Exception as error:
            _LOG.exception("%s failed", self.title)
            self.failure = describe(error)

    def _under_stress(self, stress: str, model: FittedModel, runner: Runner) -> "FoldRun":
        own = FoldRun(self.plan, self.configured, self.fold, self.repeat, stress=stress)
        clean, tally = self.plan.dataset.scans, Tally(runner, own.title)
        copies = {case: under_stress(clean[case], stress) for case in self.fold.test}
        with own._keeping_failure():
            tally.run("degrade", [job for _, jobs in copies.values() for job in jobs])
            found = model.predict({c: Target.of(scan) for c, (scan, _) in copies.items()}, tally)
            if stress == ROTATION:
                turned: Mapping[str, Job] = {
                    case: TurnBack(job.key, clean[case].image) for case, job in found.jobs.items()
                }
                tally.run("turn back", turned.values())
                found = replace(found, jobs=turned)
            own._score(found, tally)
        return own

    def _score(self, found: Predictions, runner: Runner) -> None:
        """If some cases failed, the others are still scored, for an incomplete row on the board."""
        dataset = self.plan.dataset
        ids, tolerance = tuple(dataset.labels), self.plan.spec.scoring.tolerance_mm
        levels = ontology_levels(dataset.ontology or {}, ids)
        scores = [
            Score(case, job.key, dataset.scans[case].label, ids, tolerance, levels)
            for case, job in found.jobs.items()
        ]
        runner.run("score", scores)
        self.scores = scores
        if found.failure:
            raise found.failure
