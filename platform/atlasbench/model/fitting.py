"""Fits a method on a fold."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from atlasbench.backends.atlases import AtlasPool
from atlasbench.backends.backend import Material
from atlasbench.backends.preparation import Preparation
from atlasbench.backends.targets import Target
from atlasbench.data.cases import Scan
from atlasbench.data.new_scans import usual_endings
from atlasbench.model.doubts import UsualVolumes
from atlasbench.model.fitted import FittedModel
from atlasbench.model.method_fold import MethodFold
from atlasbench.model.versions import Versions
from atlasbench.stages.model_labels import AdoptLabels
from atlasbench.stages.runners import OnScores, Runner
from atlasbench.stages.states import State
from atlasbench.store.facts import ModelFacts


def fit(work: MethodFold, runner: Runner, on_scores: OnScores | None = None) -> FittedModel:
    """Return the model, with all its parts in the runner's store.

    `on_scores` is given the training's validation scores as they come.
    """
    model = with_scans_prepared(work, runner)
    if not model.backend.learns:
        return model
    start = (work.start.weights, work.start.class_names) if work.start else None
    material = Material(*work.examples, _model_labelled(work, runner), start)
    job = model.backend.training(model, material, work.configured.training, runner)
    runner.run("train", [job], on_scores)
    # A dry run has trained nothing.
    stored = runner.store.facts_if_stored(job.key, ModelFacts)
    return replace(model, state=State(job.key, stored["digest"] if stored else ""))


def fit_ensemble(
    work: MethodFold, members: Sequence[tuple[MethodFold, float]], runner: Runner
) -> FittedModel:
    """Each member comes with its weight, and is the model of its own row."""
    fitted = tuple(replace(fit(own, runner), weight=weight) for own, weight in members)
    return replace(untrained(work, runner), members=fitted)


def with_scans_prepared(work: MethodFold, runner: Runner) -> FittedModel:
    """As `untrained`, with the work on every scan done, so that a bad one costs no training."""
    model = untrained(work, runner)
    model.backend.prepare(model, work.targets, runner)
    return model


def untrained(work: MethodFold, runner: Runner) -> FittedModel:
    """The model with its preparation and its atlases, but without a state."""
    configured, dataset, training = work.configured, work.dataset, work.training_side
    backend, preparation, atlases = configured.backend, Preparation(), None
    if backend.prepares:
        preparation = work.preparation
        if configured.method.needs.atlases or preparation.spec.aligns:
            preparation = preparation.with_usual_fit(training, runner)
        preparation = preparation.fitted(training, dataset.template, (*dataset.labels,), runner)
    if configured.method.needs.atlases:
        subjects = {target.subject for target in (*work.learnt_from.values(), *work.test.values())}
        atlases = AtlasPool.prepared(
            configured.atlases, work.atlases, subjects, preparation, runner
        )
    setup = work.setup(preparation.shape(runner.store))
    can_use_gpu = backend.takes_a_budget or backend.runs_a_program
    return FittedModel(
        setup=setup,
        store=runner.store,
        preparation=preparation,
        atlases=atlases,
        may_use_gpu=can_use_gpu and configured.training.device != "cpu",
        versions=Versions.today(setup, atlases.spec if atlases else None),
        masked=any(scan.mask for scan in dataset.scans.values()),
        volumes=_usual_volumes(training, setup.ids),
        label_fit=median(scan.label_fit for scan in training),
        endings=usual_endings(training, setup.task.contrasts),
        lineage=work.lineage.model_copy(update={"prepared": _prepared(work, preparation, atlases)}),
        label=configured.label,
    )


def _prepared(work: MethodFold, preparation: Preparation, atlases: AtlasPool | None) -> list[str]:
    """The store keys of all that a network learns from. No other method can be started from."""
    if work.configured.method.kind() != "network":
        return []
    used = (Target.of(scan) for scan in work.atlases if atlases and scan.id in atlases.images)
    scans = *work.learnt_from.values(), *used
    return sorted({preparation.first_step(scan).key for scan in scans})


def _model_labelled(work: MethodFold, runner: Runner) -> list[Scan]:
    """The unlabelled scans, with the labels that the teacher gives them."""
    if not (work.unlabelled and work.configured.teacher):
        return []
    # Nothing is scored, so a subject's own atlas may label their other scans.
    scans = {case: replace(scan, subject="") for case, scan in work.unlabelled.items()}
    teaching = replace(work, configured=work.configured.teacher, unlabelled={}, elsewhere=scans)
    if (found := fit(teaching, runner).predict(scans, runner)).failure:
        raise found.failure
    jobs = {case: AdoptLabels(job.key, scans[case].image) for case, job in found.jobs.items()}
    runner.run("adopt labels", jobs.values())
    return [
        Scan(case, scan.subject, None, scan.image, jobs[case].copy, scan.mask, scan.contrasts)
        for case, scan in work.unlabelled.items()
    ]


def _usual_volumes(scans: Sequence[Scan], ids: tuple[int, ...]) -> UsualVolumes:
    rows = [
        [sizes.get(label, 0) * math.prod(scan.label.grid.spacing) for label in ids[1:]]
        for scan in scans
        for sizes in [dict(zip(scan.label.ids, scan.label.sizes, strict=True))]
    ]
    return UsualVolumes.of(np.array(rows))
