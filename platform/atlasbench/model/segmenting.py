"""Segments a new scan in this process, and says what is unusual about it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from atlasbench.backends.targets import Target
from atlasbench.data.checks.files import check_scan
from atlasbench.data.checks.likeness import in_mm
from atlasbench.data.new_scans import NewScan
from atlasbench.data.sources import source_image
from atlasbench.errors import InputError, warn
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.io.limits import require_few_voxels
from atlasbench.model.doubts import doubts_of_likeness, doubts_of_volumes
from atlasbench.model.fitted import FittedModel
from atlasbench.stages.atlases.register import Registration
from atlasbench.stages.job import Job
from atlasbench.stages.predict import stored_prediction
from atlasbench.stages.prepare.scans import PrepareImage, found_mask, stored_image
from atlasbench.stages.prepare.typical_scan import likeness
from atlasbench.stages.runners import LocalRunner
from atlasbench.store.facts import RegistrationFacts, TypicalScanFacts


@dataclass(frozen=True)
class Segmented:
    """A scan in RAS order, and on its own grid its labels and the `mask` if one was found.

    `notes` say what was done to make it like the training scans.
    """

    image: Image
    labels: LabelMap
    mask: LabelMap | None
    doubts: list[str]
    notes: list[str]


def segment_new_scan(model: FittedModel, scan: NewScan) -> Segmented:
    """Nothing of the scan stays in the model's store."""
    target, store, runner = _checked(model, scan), model.store, LocalRunner(model.store)
    prepare = model.preparation.first_step(target)
    require_few_voxels(prepare.grid.shape, f"prepared, {scan.image}", "Check its spacing.")
    try:
        found = model.predict({scan.name: target}, runner)
        if found.failure:
            raise found.failure
        image = source_image(target.image, store)
        labels = stored_prediction(store, found.jobs[scan.name].key)
        doubts = [*_doubts_of_labels(model, labels)]
        if not model.backend.prepares:
            return Segmented(image, labels, None, doubts, [])
        doubts[:0] = _doubts_of_scan(model, prepare, runner.performed)
        return Segmented(
            image, labels, found_mask(store, prepare), doubts, [*_notes(model, prepare)]
        )
    finally:
        # What concerns the atlases alone serves the next scan too.
        for job in runner.performed:
            if job.stage in ("prepare", "predict") or getattr(job, "target_id", None) == scan.name:
                store.remove(job.key)


def _checked(model: FittedModel, scan: NewScan) -> Target:
    names = model.setup.task.contrasts
    if lacking := [name for name in names if name not in scan.contrasts]:
        raise InputError(
            f"the model also takes a {lacking[0]} scan, and none is beside {scan.image}. "
            f"Give --contrast {lacking[0]}=PATH."
        )
    (image, *others), doubts = check_scan(
        scan.image, scan.mask, map(scan.contrasts.__getitem__, names)
    )
    for doubt in doubts:
        warn(doubt)
    mask = others.pop(0) if scan.mask else None
    return Target(image, mask, dict(zip(names, others, strict=True)))


def _notes(model: FittedModel, prepare: PrepareImage) -> Iterator[str]:
    file = prepare.file
    if file.noisy:
        yield "its background is bright noise, as MP2RAGE's is, and was blanked"
    if prepare.guide and file.shows == "head":
        yield (
            "it has a skull and the training scans have none, so it was stripped. The "
            "mask is in masks/, and --mask replaces it"
        )
    elif prepare.guide:
        yield "it has no skull and the training scans do, so their average skull was added to it"
    elif model.masked and not prepare.mask and file.shows != "brain":
        yield "the model was trained on masked scans. Give --mask, unless this one is stripped"
    if prepare.spec.spacing != model.preparation.spec.spacing:
        yield (
            f"it has {in_mm(file.grid.canonical().spacing)} voxels, and was segmented at the "
            f"{in_mm(model.setup.task.spacing)} of the training scans"
        )


def _doubts_of_scan(
    model: FittedModel, prepare: PrepareImage, jobs: Sequence[Job]
) -> Iterator[str]:
    store = model.store
    if typical := model.preparation.typical:
        own = likeness(stored_image(store, typical), stored_image(store, prepare.key))
        yield from doubts_of_likeness(own, store.facts(typical, TypicalScanFacts)["likenesses"])
    made = [job.key for job in jobs if isinstance(job, Registration)]
    facts = store.facts_of(made, RegistrationFacts).values()
    if problems := [each["problem"] for each in facts if each["problem"]]:
        yield f"{len(problems)} of {len(made)} registrations are doubtful ({problems[0]})"


def _doubts_of_labels(model: FittedModel, labels: LabelMap) -> Iterator[str]:
    ids, names = model.setup.ids, model.setup.task.class_names
    voxels = np.bincount(to_classes(labels.array, ids).ravel("K"), minlength=len(ids))[1:]
    if not voxels.any():
        yield "no structure was found"
    elif model.volumes:
        yield from doubts_of_volumes(
            voxels * math.prod(labels.grid.spacing), model.volumes, names[1:], labels.grid.scale
        )
