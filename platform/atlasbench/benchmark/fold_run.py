"""Takes one method through every stage of one fold."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain

from atlasbench.benchmark.atlas_sets import AtlasSets
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.program_run import program_predictions, program_training
from atlasbench.benchmark.search_results import Search
from atlasbench.data.cases import CheckedFile
from atlasbench.data.splits import Fold
from atlasbench.errors import StorageError, WorkError, describe
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.stages.degrade import ROTATION, TurnBack, under_stress
from atlasbench.stages.import_label_map import ImportLabelMap
from atlasbench.stages.inputs import CaseInput, ExampleInput
from atlasbench.stages.job import Job
from atlasbench.stages.predict import Model, Predict
from atlasbench.stages.runners import JobRunner, OnScores
from atlasbench.stages.score import Score, ontology_levels
from atlasbench.stages.train import Train, TrainingJob
from atlasbench.store.facts import ModelFacts
from atlasbench_registry import External, Shape

_LOG = logging.getLogger(__name__)


@dataclass
class FoldRun:
    """One repeat of one method on one fold.

    `jobs`, `model` and `scores` are what has finished. With a `search`, it runs the winner.
    `stressed` has its tests on degraded scans, by the name of their stress.
    """

    plan: Plan
    configured: ConfiguredMethod
    fold: Fold
    repeat: int = 0
    search: Search | None = None
    skipped: str = ""
    failure: str = ""
    jobs: list[Job] = field(default_factory=list)
    model: TrainingJob | None = None
    scores: list[Score] = field(default_factory=list)
    stressed: dict[str, "FoldRun"] = field(default_factory=dict)
    _labels: dict[str, str] = field(default_factory=dict)
    _unrotated: dict[str, CheckedFile] = field(default_factory=dict)
    _shape: Shape | None = None

    @property
    def title(self) -> str:
        fold = f"fold {self.fold.index}" if self.plan.folds[1:] else ""
        repeat = f"repeat {self.repeat}" if self.repeat else ""
        return ", ".join(
            filter(None, (self.plan.row(self.configured), fold, repeat, self.plan.stress))
        )

    @property
    def name(self) -> str:
        """What its curves are recorded under."""
        return f"fold-{self.fold.index}" + (f"-repeat-{self.repeat}" if self.repeat else "")

    def perform(self, runner: JobRunner, on_scores: OnScores | None = None) -> None:
        """The method's own failure is kept in `failure`, not raised."""
        with self._keeping_failure():
            self.skipped = self.skip_reason()
            if self.skipped or self.failure:
                return
            if self.configured.method.kind() == "external":
                self._import_label_maps(runner)
                return
            if self.configured.method.kind() == "program":
                train = program_training(self.plan, self.configured, self.fold)
                model = self._fit(train, runner, on_scores) if train else None
                self._run_program(model, runner)
            else:
                cases = self.prepare(runner)
                model = self._train(cases, runner, on_scores)
                self._test(cases, model, runner)
            names = dict.fromkeys(self.plan.spec.stress)
            self.stressed = {name: self._under_stress(name, model, runner) for name in names}

    def skip_reason(self) -> str:
        configured = self.configured
        if configured.unfit:
            return configured.unfit
        return self.plan.recipe(configured, self.fold).instantiate().skip_reason() or ""

    def prepare(self, runner: JobRunner) -> dict[str, CaseInput]:
        plan, configured, fold = self.plan, self.configured, self.fold
        sets = AtlasSets(plan, configured, fold, runner, self.title)
        try:
            images = sets.scans.images(plan.targets(configured, fold))
            self._labels = sets.scans.labels(chain(*plan.examples(configured, fold)))
            contrasts = sets.scans.contrasts(images) if plan.contrasts(configured) else {}
            self._shape = sets.scans.fitted.shape(runner.store)
            warped = sets.register() if configured.method.needs.atlases else {}
        finally:
            self.jobs += sets.finished
        return {
            case: CaseInput(
                case,
                key,
                tuple((j.atlas_id, j.key) for j in warped.get(case, ())),
                contrasts.get(case),
            )
            for case, key in images.items()
        }

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except Exception as error:
            _LOG.exception("%s failed", self.title)
            self.failure = describe(error)

    def _under_stress(self, stress: str, model: Model | None, runner: JobRunner) -> "FoldRun":
        clean, scans, jobs = self.plan.dataset.scans, {}, []
        for case in self.fold.test:
            scans[case], copies = under_stress(clean[case], stress)
            jobs += copies
        dataset = replace(self.plan.dataset, scans={**clean, **scans})
        plan = replace(self.plan, dataset=dataset, stress=stress)
        own = FoldRun(plan, self.configured, self.fold, self.repeat)
        own._unrotated = {case: clean[case].image for case in scans if stress == ROTATION}
        with own._keeping_failure():
            runner.run(f"{own.title}: degrade", jobs)
            if self.configured.method.kind() == "program":
                own._run_program(model, runner)
            else:
                own._test(own.prepare(runner), model, runner)
        # Its costs are not recorded, so its jobs need not be held.
        return replace(own, jobs=[])

    def _train(
        self, cases: dict[str, CaseInput], runner: JobRunner, on_scores: OnScores | None
    ) -> Model | None:
        plan, configured = self.plan, self.configured
        training, validation = (
            tuple(ExampleInput(cases[case], self._labels[case]) for case in part)
            for part in plan.examples(configured, self.fold)
        )
        if not training:
            return None
        recipe = plan.recipe(configured, self.fold, self._shape).for_training()
        train = Train(recipe, training, validation, configured.training)
        return self._fit(train, runner, on_scores)

    def _fit(self, train: TrainingJob, runner: JobRunner, on_scores: OnScores | None) -> Model:
        runner.run(f"{self.title}: train", [train], on_scores)
        self.jobs.append(train)
        self.model = train
        stored = runner.store.facts_if_stored(train.key, ModelFacts)
        return Model(train.key, stored["digest"] if stored else "", train.uses_gpu)

    def _test(self, cases: dict[str, CaseInput], model: Model | None, runner: JobRunner) -> None:
        plan, scans = self.plan, self.plan.dataset.scans
        recipe = plan.recipe(self.configured, self.fold, self._shape)
        jobs = {c: Predict(recipe, model, cases[c], scans[c].image.grid) for c in self.fold.test}
        self._score(jobs, runner)

    def _run_program(self, model: Model | None, runner: JobRunner) -> None:
        failure = None
        calls, taken = program_predictions(self.plan, self.configured, self.fold, model)
        try:
            runner.run(f"{self.title}: run the program", calls)
        except WorkError as error:
            failure, calls = error, [call for call in calls if runner.store.has(call.key)]
        self.jobs += calls
        self._score({case: taken[case] for call in calls for case in call.case_ids}, runner)
        if failure:
            raise failure

    def _import_label_maps(self, runner: JobRunner) -> None:
        method = self.plan.recipe(self.configured, self.fold).instantiate()
        assert isinstance(method, External)
        dataset, ids, jobs = self.plan.dataset, method.label_ids(), {}
        files = dataset.precomputed[self.configured.label]
        for case in (case for case in self.fold.test if case in files):
            changes = tuple((i, ids.get(i, 0)) for i in files[case].ids if ids)
            jobs[case] = ImportLabelMap(case, files[case], changes, dataset.scans[case].image.grid)
        self._score(jobs, runner)
        if absent := [case for case in self.fold.test if case not in files]:
            raise WorkError(f"no label map for {len(absent)} test cases, such as '{absent[0]}'")

    def _score(self, predictions: Mapping[str, Job], runner: JobRunner) -> None:
        dataset, failure = self.plan.dataset, None
        try:
            runner.run(f"{self.title}: predict", predictions.values())
        except WorkError as error:
            # The cases that did succeed are still scored, for an incomplete row on the board.
            failure = error
            predictions = {c: job for c, job in predictions.items() if runner.store.has(job.key)}
        if self._unrotated:
            predictions = {
                c: TurnBack(job.key, self._unrotated[c]) for c, job in predictions.items()
            }
            runner.run(f"{self.title}: turn back", predictions.values())
        ids, tolerance = tuple(dataset.labels), self.plan.spec.scoring.tolerance_mm
        levels = ontology_levels(dataset.ontology or {}, ids)
        scores = [
            Score(case, job.key, dataset.scans[case].label, ids, tolerance, levels)
            for case, job in predictions.items()
        ]
        runner.run(f"{self.title}: score", scores)
        self.jobs += [*predictions.values(), *scores]
        self.scores = scores
        if failure:
            raise failure
