"""Fits one method on one fold, and scores it on the test cases."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from atlasbench.backends.backend import Predictions
from atlasbench.backends.targets import Target
from atlasbench.benchmark.ensembles import chosen_weights
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.search_results import Search
from atlasbench.data.cases import Dataset, Renumbering
from atlasbench.data.splits import Fold
from atlasbench.errors import StorageError, describe
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.fitted import FittedModel
from atlasbench.model.fitting import fit, fit_ensemble, with_scans_prepared
from atlasbench.model.method_fold import MethodFold
from atlasbench.plugins.ensemble import EnsembleParams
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

    An ensemble's `members` are their own rows' runs. Once it has `weights`, only those that count.
    On another site, `at_home` scores the model's own test cases on the same labels.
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
    members: list["FoldRun"] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    at_home: list[Score] = field(default_factory=list)

    @property
    def title(self) -> str:
        fold = f"fold {self.fold.index}" if self.plan.folds[1:] else ""
        repeat = f"repeat {self.repeat}" if self.repeat else ""
        parts = self.plan.row(self.configured), fold, repeat, self.stress, self.plan.place
        return ", ".join(filter(None, parts))

    @property
    def name(self) -> str:
        """What its curves are recorded under."""
        return f"fold-{self.fold.index}" + (f"-repeat-{self.repeat}" if self.repeat else "")

    @property
    def work(self) -> MethodFold:
        members = tuple(member.configured for member in self.members)
        own = replace(self.configured, members=members) if members else self.configured
        return self.plan.on(own, self.fold)

    def among(self, runs: Iterable["FoldRun"]) -> "FoldRun":
        """An ensemble with its members out of `runs`. One with no repeats serves them all."""
        place = self.plan.dataset.name, self.plan.labelled, self.fold.index
        latest = {
            run.configured.label: run
            for run in sorted(runs, key=lambda run: run.repeat)
            if (run.plan.dataset.name, run.plan.labelled, run.fold.index) == place
            and run.repeat <= self.repeat
        }
        own = replace(self, members=[latest[member.label] for member in self.configured.members])
        return replace(own, configured=own.work.configured)

    def elsewhere(self) -> list["FoldRun"]:
        """Its tests on the other sites, still to be performed.

        Every fold's model meets the same scans there, so each counts as a repeat.
        """
        repeat = self.repeat * len(self.plan.folds) + self.plan.folds.index(self.fold)
        return [
            FoldRun(
                *(plan, self.configured, plan.fold(self.fold.index), repeat, self.search),
                skipped=self.skipped,
                failure="" if self.model else self.failure,
                members=[member.elsewhere()[number] for member in self.members],
                weights=self.weights,
                at_home=[_on_shared_labels(job, plan.dataset) for job in self.scores],
            )
            for number, plan in enumerate(self.plan.other_sites)
        ]

    def perform(self, runner: Runner, on_scores: OnScores | None = None) -> None:
        """The method's own failure is kept in `failure`, not raised."""
        tally = Tally(runner, self.title)
        with self._keeping_failure():
            self.skipped = self.skipped or self.work.skip_reason()
            if self.members and not (self.skipped or self.failure or self.weights):
                # As a search's trials are, this is no part of the row's cost.
                self._weigh_members(Tally(runner, self.title))
            if self.skipped or self.failure:
                return
            work, members = self.work, [member.work for member in self.members]
            if members:
                model = fit_ensemble(work, [*zip(members, self.weights, strict=True)], tally)
            else:
                model = fit(work, tally, on_scores)
            self.model = model
            tally.run("score at home", self.at_home)
            self._score(model.predict(work.test, tally), tally)
            names = dict.fromkeys(self.plan.spec.stress) if model.backend.segments else {}
            self.stressed = {name: self._under_stress(name, model, runner) for name in names}
        self.jobs = tally.finished

    def prepare(self, runner: Runner) -> None:
        """Do only the work that comes before training."""
        with_scans_prepared(self.work, Tally(runner, self.title))

    def _weigh_members(self, runner: Runner) -> None:
        params = self.configured.params
        assert isinstance(params, EnsembleParams)
        sound = [member for member in self.members if not (member.skipped or member.failure)]
        if not sound or (params.members and len(sound) < len(self.members)):
            lost = next(member for member in self.members if member.skipped or member.failure)
            told = f"its member '{lost.configured.label}'"
            self.skipped = lost.skipped and f"{told} is skipped"
            self.failure = lost.failure and f"{told} failed"
            return
        weights = params.weights or [1.0] * len(sound)
        if not params.members:
            weights = chosen_weights([member.work for member in sound], runner)
        kept = sorted((n for n, weight in enumerate(weights) if weight), key=lambda n: -weights[n])
        self.members = [sound[n] for n in kept]
        self.weights = [weights[n] / sum(weights) for n in kept]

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
            Score(
                case,
                job.key,
                dataset.scans[case].label,
                ids,
                tolerance,
                levels,
                dataset.renumbering,
            )
            for case, job in found.jobs.items()
        ]
        runner.run("score", scores)
        self.scores = scores
        if found.failure:
            raise found.failure


def _on_shared_labels(job: Score, site: Dataset) -> Score:
    assert site.renumbering
    ours = site.renumbering.predicted
    return replace(job, ids=tuple(site.labels), levels=(), renumbering=Renumbering(ours, ours))
