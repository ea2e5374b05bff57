"""Segments a new scan in this process, and judges the result."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from atlasbench.backends.targets import Target
from atlasbench.data.checks.files import check_scan
from atlasbench.data.checks.likeness import in_mm
from atlasbench.data.new_scans import NewScan
from atlasbench.data.sources import source_image, source_labels
from atlasbench.errors import InputError, warn
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.intensities import lifted
from atlasbench.imaging.label_fit import label_fit
from atlasbench.imaging.volumes import Image, LabelMap, Mask
from atlasbench.io.limits import require_few_voxels
from atlasbench.model.doubts import (
    LEAST_SHARE_OF_CORRELATION,
    Evidence,
    Verdict,
    judged,
    share_of_correlation,
    share_of_fit,
)
from atlasbench.model.fitted import FittedModel
from atlasbench.registration.engines import ENGINES
from atlasbench.stages.atlases.recent_scans import recent_atlas
from atlasbench.stages.atlases.register import Registration
from atlasbench.stages.job import Job
from atlasbench.stages.predictions import stored_prediction, stored_probabilities
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.prepare.scans import PrepareImage, found_mask, stored_image
from atlasbench.stages.prepare.typical_scan import likeness
from atlasbench.stages.runners import LocalRunner
from atlasbench.store import Store
from atlasbench.store.facts import (
    ContrastsFacts,
    Likeness,
    PreparedFacts,
    RegistrationFacts,
    TypicalScanFacts,
)
from atlasbench.store.in_memory import InMemory

# A scan that is less like the typical one is examined for its contrast. So is a crop or a head that
# would else be doubted, since those are recognised less surely.
_SURELY_OF_ITS_CONTRAST = 0.8
_MOST_FAILED_REGISTRATIONS = 0.25


@dataclass(frozen=True)
class Segmented:
    """A scan in RAS order, and on its own grid its labels and the `mask` if one was found.

    `notes` say what was done to make it like the training scans. `brain_mm3` is what lies within
    its mask, or within its outline if it came stripped. `confidence` is there if it was asked for.
    """

    image: Image
    labels: LabelMap
    mask: LabelMap | None
    verdict: Verdict
    notes: list[str]
    brain_mm3: float | None
    confidence: Image | None = None


class Segmentation:
    """One new scan on its way through a model. Its steps are `examine`, `label` and `result`.

    Only `label` keeps every core busy, so one scan may be examined while another is judged.
    """

    def __init__(self, model: FittedModel, scan: NewScan) -> None:
        self._store = InMemory(model.store.root)
        self._model = model.with_each(lambda own: replace(own, store=self._store))
        self._scan = scan
        self._runner = LocalRunner(self._store)

    def examine(self) -> None:
        """Read, check and prepare the scan."""
        model, scan = self._model, self._scan
        target = _checked(model, scan)
        self._prepare = model.preparation.first_step(target)
        require_few_voxels(
            self._prepare.grid.shape, f"prepared, {scan.image}", "Check its spacing."
        )
        self._target, self._difference, self._likeness = _in_the_usual_contrast(
            model, scan, target, self._runner
        )

    def label(self) -> None:
        found = self._model.predict({self._scan.name: self._target}, self._runner)
        if found.failure:
            raise found.failure
        self._prediction = found.jobs[self._scan.name].key

    def result(self, *, with_confidence: bool = False) -> Segmented:
        model, store, jobs = self._model, self._store, self._runner.performed
        labels, notes, mask = stored_prediction(store, self._prediction), [], None
        if model.backend.prepares:
            notes = [*_notes(model, self._prepare, self._difference), *_moves(model, jobs)]
            mask = found_mask(store, self._prepare)
        image = source_image(self._target.image, store)
        inside = _brain_in(image, self._target, mask, store)
        classes = LabelMap(to_classes(labels.canonical().array, model.setup.ids), image.affine)
        fit = share_of_fit(label_fit(image, classes, inside), model.label_fit)
        failures, names = _failed_registrations(store, jobs), model.setup.task.class_names[1:]
        verdict = judged(Evidence(classes, names, fit, model.volumes, self._likeness, failures))
        brain_mm3 = None if inside is None else int(inside.sum()) * math.prod(image.grid.spacing)
        confidence = self._confidence(labels) if with_confidence else None
        return Segmented(image, labels, mask, verdict, notes, brain_mm3, confidence)

    def _confidence(self, labels: LabelMap) -> Image:
        found = stored_probabilities(self._store, self._prediction, lambda ids: ids)
        assert found
        return Image(found.confidence(), labels.grid.canonical().affine).ordered_like(labels.grid)

    @contextmanager
    def ending(self, *, is_last: bool) -> Iterator[None]:
        """Afterwards, free its memory. What concerns the atlases alone is kept for the next."""
        try:
            yield
            for job in () if is_last else self._runner.performed:
                ids = (getattr(job, name, None) for name in ("target_id", "atlas_id", "case_id"))
                if not (self._scan.name in ids or job.stage in ("prepare", "predict")):
                    self._store.keep(job.key)
        finally:
            self._store.clear()


def load_atlases(model: FittedModel) -> None:
    """Have those that every scan gets ready for its registrations."""
    pool, store = model.segmenters[0].atlases, InMemory(model.store.root)
    if pool and pool.spec.selection != "similarity" and pool.spec.via != "template":
        for atlas in pool.candidates("") if ENGINES[pool.spec.registration].is_fast else ():
            recent_atlas(store, pool.images[atlas], pool.labels[atlas])


def _in_the_usual_contrast(
    model: FittedModel, scan: NewScan, target: Target, runner: LocalRunner
) -> tuple[Target, str, tuple[Likeness, list[Likeness]] | None]:
    """Also how its contrast differs, and how like the typical scan it and the usual ones are."""
    preparation, store = model.preparation, model.store
    if not (model.backend.prepares and preparation.typical):
        return target, "", None
    runner.run("prepare", [prepare := preparation.first_step(target)])
    typical, facts = _typical(store, preparation.typical), store.facts(prepare.key, PreparedFacts)
    usual = store.facts(preparation.typical, TypicalScanFacts)["likenesses"]
    own = likeness(typical, stored_image(store, prepare.key))
    least = _SURELY_OF_ITS_CONTRAST if preparation.shows == "brain" else LEAST_SHARE_OF_CORRELATION
    is_mixed = any(share_of_correlation(each, usual) < 0 for each in usual)
    # That engine learns the contrast from each atlas.
    is_left = model.atlases and ENGINES[model.atlases.spec.registration].cross_contrast
    is_known = "difference" in facts or is_mixed
    if not is_known and share_of_correlation(own, usual) < least:
        runner.run("redraw", [redraw := preparation.redrawing(scan.name, prepare.key)])
        if (found := store.facts(redraw.key, PreparedFacts))["difference"]:
            redrawn = likeness(typical, stored_image(store, redraw.key))
            # If that did not help, it is unlike them in another way, such as its field of view.
            if redrawn["correlation"] > own["correlation"]:
                target = replace(target, redrawn=model.backend.learns or not is_left)
                facts, own = found, redrawn
    method, difference = model.setup.method, facts.get("difference", "")
    only_fuses = all(m.atlases and m.setup.method.kind() != "network" for m in model.segmenters)
    if difference == "other" and not (is_mixed or only_fuses):
        raise InputError(
            f"{scan.image} has another contrast than the scans that '{method.name}' learnt from, "
            "so it cannot segment it. Use a method that only fuses atlases, such as jlf."
        )
    return target, difference, (own, usual)


@lru_cache(maxsize=1)
def _typical(store: Store, key: str) -> Image:
    """One image for all scans, so that what is derived from it is kept."""
    return stored_image(store, key)


def _brain_in(image: Image, target: Target, found: LabelMap | None, store: Store) -> Mask | None:
    if mask := found or (target.mask and source_labels(target.mask, store)):
        return np.asarray(mask.canonical().array > 0)
    return lifted(image).array > 0 if target.image.shows == "brain" else None


def _checked(model: FittedModel, scan: NewScan) -> Target:
    names = model.setup.task.contrasts
    if lacking := [name for name in names if name not in scan.contrasts]:
        raise InputError(
            f"the model also takes a {lacking[0]} scan, and none is beside {scan.image}. "
            f"Give --contrast {lacking[0]}=PATH."
        )
    (image, *others), doubts = check_scan(
        scan.image, scan.mask, map(scan.contrasts.__getitem__, names), model.store
    )
    for doubt in doubts:
        warn(doubt)
    mask = others.pop(0) if scan.mask else None
    return Target(image, mask, dict(zip(names, others, strict=True)))


def _notes(model: FittedModel, prepare: PrepareImage, difference: str) -> Iterator[str]:
    file = prepare.file
    if difference:
        how = "another" if difference == "other" else "a fainter"
        yield f"it has {how} contrast than the training scans, and was redrawn in theirs"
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


def _moves(model: FittedModel, jobs: Sequence[Job]) -> Iterator[str]:
    for job in (job for job in jobs if isinstance(job, PrepareContrasts)):
        moves = model.store.facts(job.key, ContrastsFacts)["moved_mm"]
        for name, mm in zip(model.setup.task.contrasts, moves, strict=True):
            if mm > max(model.setup.task.spacing):
                yield f"its {name} scan lay {mm:.3g} mm off, and was registered onto it"


def _failed_registrations(store: Store, jobs: Sequence[Job]) -> list[str]:
    """A few are outvoted."""
    made = [job.key for job in jobs if isinstance(job, Registration)]
    facts = store.facts_of(made, RegistrationFacts).values()
    problems = [each["problem"] for each in facts if each["problem"]]
    if len(problems) <= _MOST_FAILED_REGISTRATIONS * len(made):
        return []
    return [f"{len(problems)} of {len(made)} registrations are doubtful ({problems[0]})"]
