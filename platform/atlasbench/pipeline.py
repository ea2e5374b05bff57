"""Takes one method through every stage of one fold."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, Literal

from atlasbench.atlas_sets import AtlasSets
from atlasbench.cluster.executor import Executor
from atlasbench.cluster.requests import OnScores
from atlasbench.data.splits import Fold
from atlasbench.errors import StorageError, WorkError, describe
from atlasbench.plan import Entrant, Plan
from atlasbench.precomputed import PrecomputedParams
from atlasbench.stages.adopt import Adopt
from atlasbench.stages.inputs import CaseInput, ExampleInput
from atlasbench.stages.job import Job
from atlasbench.stages.predict import Model, Predict
from atlasbench.stages.score import Score, ontology_levels
from atlasbench.stages.train import Train
from atlasbench_registry import Shape

if TYPE_CHECKING:
    from atlasbench.tuning.results import Search

_LOG = logging.getLogger(__name__)


@dataclass
class FoldRun:
    """`jobs`, `model` and `scores` are what has finished. A `search` chose the `entrant`."""

    plan: Plan
    entrant: Entrant
    fold: Fold
    search: "Search | None" = None
    skipped: str = ""
    failure: str = ""
    jobs: list[Job] = field(default_factory=list)
    model: Train | None = None
    scores: list[Score] = field(default_factory=list)
    _labels: dict[str, str] = field(default_factory=dict)
    _shape: Shape | None = None

    @property
    def title(self) -> str:
        return self.entrant.label + (f", fold {self.fold.index}" if self.plan.folds[1:] else "")

    def perform(self, executor: Executor, on_scores: OnScores | None = None) -> None:
        """The method's own failure is kept in `failure`, not raised."""
        try:
            recipe = self.plan.recipe(self.entrant, self.fold)
            self.skipped = recipe.instantiate().skip_reason() or ""
            if isinstance(self.entrant.params, PrecomputedParams) and not self.failure:
                self._adopt(self.entrant.params, executor)
            elif not (self.skipped or self.failure):
                cases = self.prepare(executor)
                self._test(cases, self._train(cases, executor, on_scores), executor)
        except StorageError:
            raise
        except Exception as error:
            _LOG.exception("%s failed", self.title)
            self.failure = describe(error)

    def prepare(self, executor: Executor) -> dict[str, CaseInput]:
        plan, entrant, fold = self.plan, self.entrant, self.fold
        sets = AtlasSets(plan, entrant, fold, executor, self.title)
        try:
            images = sets.scans.images(plan.targets(entrant, fold))
            self._labels = sets.scans.labels(chain(*plan.examples(entrant, fold)))
            self._shape = sets.scans.standard.shape(executor.store)
            warped = sets.register() if entrant.method.needs.atlases else {}
        finally:
            self.jobs += sets.finished
        return {
            case: CaseInput(case, key, tuple((j.atlas_id, j.key) for j in warped.get(case, ())))
            for case, key in images.items()
        }

    def _train(
        self, cases: dict[str, CaseInput], executor: Executor, on_scores: OnScores | None
    ) -> Model | None:
        plan, entrant = self.plan, self.entrant
        training, validation = (
            tuple(ExampleInput(cases[case], self._labels[case]) for case in part)
            for part in plan.examples(entrant, self.fold)
        )
        if not training:
            return None
        recipe = plan.recipe(entrant, self.fold, self._shape).for_training()
        train = Train(recipe, training, validation, entrant.training)
        executor.run(f"{self.title}: train", [train], on_scores)
        self.jobs.append(train)
        self.model = train
        learnt = executor.store.facts_if_stored(train.key).get("digest", "")
        return Model(train.key, learnt, train.uses_gpu)

    def _test(self, cases: dict[str, CaseInput], model: Model | None, executor: Executor) -> None:
        plan, scans = self.plan, self.plan.dataset.scans
        recipe = plan.recipe(self.entrant, self.fold, self._shape)
        jobs = {c: Predict(recipe, model, cases[c], scans[c].image.grid) for c in self.fold.test}
        self._score(jobs, executor)

    def _adopt(self, params: PrecomputedParams, executor: Executor) -> None:
        dataset, jobs = self.plan.dataset, {}
        files = dataset.precomputed[self.entrant.label]
        for case in (case for case in self.fold.test if case in files):
            changes = tuple((i, params.ids.get(i, 0)) for i in files[case].ids if params.ids)
            jobs[case] = Adopt(case, files[case], changes, dataset.scans[case].image.grid)
        self._score(jobs, executor)
        if absent := [case for case in self.fold.test if case not in files]:
            raise WorkError(f"{params.path} lacks {len(absent)} test cases, such as '{absent[0]}'")

    def _score(self, predictions: Mapping[str, Job], executor: Executor) -> None:
        dataset, failure = self.plan.dataset, None
        try:
            executor.run(f"{self.title}: predict", predictions.values())
        except WorkError as error:
            # The cases that did succeed are still scored, for an incomplete row on the board.
            failure = error
            predictions = {c: job for c, job in predictions.items() if executor.store.has(job.key)}
        ids, tolerance = tuple(dataset.labels), self.plan.spec.scoring.tolerance_mm
        levels = ontology_levels(dataset.ontology or {}, ids)
        scores = [
            Score(case, job.key, dataset.scans[case].label, ids, tolerance, levels)
            for case, job in predictions.items()
        ]
        executor.run(f"{self.title}: score", scores)
        self.jobs += [*predictions.values(), *scores]
        self.scores = scores
        if failure:
            raise failure


@dataclass(frozen=True)
class Outcome:
    """One method on every fold."""

    folds: list[FoldRun]

    @property
    def entrant(self) -> Entrant:
        return self.folds[0].entrant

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
    def models(self) -> dict[int, Train]:
        return {run.fold.index: run.model for run in self.folds if run.model}

    @property
    def searches(self) -> list["Search"]:
        return [run.search for run in self.folds if run.search]
