"""Takes one method through every stage of every fold."""

import logging
from dataclasses import dataclass, field
from typing import Literal

from atlasbench.atlas_sets import AtlasSets
from atlasbench.cluster.executor import Executor
from atlasbench.data.splits import Fold
from atlasbench.errors import WorkError, describe
from atlasbench.plan import Entrant, Plan
from atlasbench.stages.inputs import CaseInput, ExampleInput
from atlasbench.stages.job import Job
from atlasbench.stages.predict import Predict
from atlasbench.stages.score import Score
from atlasbench.stages.train import Train

_LOG = logging.getLogger(__name__)


@dataclass
class Outcome:
    """The jobs that finished for a method. `models` and `scores` are by fold."""

    entrant: Entrant
    status: Literal["complete", "incomplete", "failed", "skipped"] = "complete"
    reason: str = ""
    jobs: list[Job] = field(default_factory=list)
    models: dict[int, Train] = field(default_factory=dict)
    scores: dict[int, list[Score]] = field(default_factory=dict)


def run_entrant(plan: Plan, entrant: Entrant, executor: Executor) -> Outcome:
    outcome = Outcome(entrant)
    try:
        for fold in plan.folds:
            if reason := plan.recipe(entrant, fold).instantiate().skip_reason():
                return Outcome(entrant, "skipped", reason)
            _run_fold(plan, fold, executor, outcome)
    except Exception as error:
        _LOG.exception("%s failed", entrant.label)
        outcome.status = "incomplete" if any(outcome.scores.values()) else "failed"
        outcome.reason = describe(error)
    return outcome


def _run_fold(plan: Plan, fold: Fold, executor: Executor, outcome: Outcome) -> None:
    entrant, scans = outcome.entrant, plan.dataset.scans
    title = entrant.label + (f", fold {fold.index}" if len(plan.folds) > 1 else "")
    recipe = plan.recipe(entrant, fold)
    training, validation = plan.examples(entrant, fold)
    cases = _prepare_cases(plan, fold, executor, outcome, title)

    model = None
    if training:
        examples = (
            tuple(ExampleInput(cases[case], plan.labels[case].key) for case in part)
            for part in (training, validation)
        )
        train = Train(recipe.for_training(), next(examples), next(examples), entrant.training)
        executor.run(f"{title}: train", [train])
        outcome.jobs.append(train)
        outcome.models[fold.index], model = train, train.key

    predictions = [
        Predict(recipe, model, cases[case], scans[case].image.grid) for case in fold.test
    ]
    failure = None
    try:
        executor.run(f"{title}: predict", predictions)
    except WorkError as error:
        # The cases that did succeed are still scored, for an incomplete row on the board.
        failure = error
        predictions = [job for job in predictions if executor.store.has(job.key)]
    ids, tolerance = tuple(plan.dataset.labels), plan.spec.scoring.tolerance_mm
    scores = [Score(p.case.id, p.key, scans[p.case.id].label, ids, tolerance) for p in predictions]
    executor.run(f"{title}: score", scores)
    outcome.jobs += [*predictions, *scores]
    outcome.scores[fold.index] = scores
    if failure:
        raise failure


def _prepare_cases(
    plan: Plan, fold: Fold, executor: Executor, outcome: Outcome, title: str
) -> dict[str, CaseInput]:
    entrant = outcome.entrant
    targets = plan.targets(entrant, fold)
    prepared: list[Job] = [plan.images[case] for case in targets]
    prepared += [plan.labels[case] for part in plan.examples(entrant, fold) for case in part]
    executor.run(f"{title}: prepare", prepared)
    outcome.jobs += prepared
    registrations = {}
    if entrant.method.needs.atlases:
        atlas_sets = AtlasSets(plan, entrant, fold, executor, title)
        registrations = atlas_sets.register()
        outcome.jobs += atlas_sets.finished
    return {
        case: CaseInput(
            case,
            plan.images[case].key,
            tuple((job.atlas_id, job.key) for job in registrations.get(case, ())),
        )
        for case in targets
    }
