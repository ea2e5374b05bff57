"""Segments new scans in this process, through the same stages as a benchmark."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from atlasbench.backends.atlases import AtlasWarps
from atlasbench.data.cases import CheckedFile
from atlasbench.data.checks.files import check_scan
from atlasbench.data.checks.likeness import in_mm
from atlasbench.data.new_scans import NewScan
from atlasbench.data.sources import source_image
from atlasbench.errors import InputError, describe, warn
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.io.files import content_hash
from atlasbench.io.home import PathLike
from atlasbench.io.limits import require_few_voxels
from atlasbench.model.description import Description, ReferenceData
from atlasbench.model.doubts import doubts_of_likeness, doubts_of_volumes
from atlasbench.model.program_segmenter import HOW_TO_TRUST, ExportedProgram
from atlasbench.plugins.calling import learns
from atlasbench.plugins.finding import find_method
from atlasbench.plugins.pickles import PickleRefusedError, refusing_pickles
from atlasbench.spec.validation import validated
from atlasbench.stages.atlases.register import Registration
from atlasbench.stages.inputs import CaseInput, Recipe
from atlasbench.stages.job import Worker
from atlasbench.stages.predict import segment
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.prepare.scans import PrepareImage, found_mask, stored_image
from atlasbench.stages.prepare.typical_scan import TYPICAL_SCANS, BuildTypicalScan, likeness
from atlasbench.stages.runners import LocalRunner
from atlasbench.store import Store, digest
from atlasbench.store.facts import RegistrationFacts, TypicalScanFacts
from atlasbench.training.whole_brain import WHOLE_BRAIN_VERSION
from atlasbench_registry import Method
from atlasbench_registry.provenance import known_hashes, source_hash
from atlasbench_registry.threads import reserved_threads, thread_count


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


class Segmenter:
    """An exported method, ready to segment scans.

    `store` holds its reference data. Only with `trust` may `state` hold pickles, or a program run.
    `identity` is a hash of all that decides its results.
    """

    def __init__(
        self,
        description: Description,
        state: Path,
        store: Store,
        plugins: Sequence[PathLike],
        *,
        trust: bool,
    ) -> None:
        self._description, self._store = description, store
        self._supplies = description.supplies or ReferenceData()
        method = find_method(description.method, plugins)
        if description.source_hash not in known_hashes(method):
            warn(f"the code of '{method.name}' has changed since its run, so results may differ.")
        if description.recipe != "own" and description.recipe_version > WHOLE_BRAIN_VERSION:
            raise InputError("the model's recipe is from a newer atlasbench. Upgrade to use it.")
        params = validated(method.params_model(), description.params, f"method '{method.name}'")
        self._recipe = Recipe(
            method, params, description.task, description.ids, training=description.recipe
        )
        self._learns, self._program = learns(method, params), None
        if method.kind() == "program":
            self._program = ExportedProgram(self._recipe, state, store, trust=trust)
        self._method = self._loaded(state, trust)
        self._runner, self._typical = LocalRunner(store), self._typical_scan()
        weights = content_hash(state) if state.exists() else None
        self.identity = digest(description.model_dump(mode="json"), weights, source_hash(method))

    def segment(self, scan: NewScan) -> Segmented:
        prepare, contrasts = self._checked(scan)
        if self._program:
            labels = self._program.segment(scan.name, (prepare.file, *contrasts))
            image = source_image(prepare.file, self._store)
            return Segmented(image, labels, None, [*self._doubts_of_labels(labels)], [])
        try:
            case = self._case(scan.name, prepare, contrasts)
            worker, grid = (
                Worker(self._store, thread_count(), gpu=self._has_gpu()),
                prepare.file.grid,
            )
            with reserved_threads(worker.cpus):
                labels = segment(self._method, self._recipe, case, grid, worker)
                doubts = [*self._doubts_of_scan(prepare), *self._doubts_of_labels(labels)]
            image, mask = source_image(prepare.file, self._store), found_mask(self._store, prepare)
            return Segmented(image, labels, mask, doubts, list(self._notes(prepare)))
        finally:
            # What concerns the atlases alone serves the next scan too.
            for job in self._runner.performed:
                if job.stage == "prepare" or getattr(job, "target_id", None) == scan.name:
                    self._store.remove(job.key)
            self._runner.performed.clear()

    def _checked(self, scan: NewScan) -> tuple[PrepareImage, list[CheckedFile]]:
        description = self._description
        if lacking := [name for name in description.task.contrasts if name not in scan.contrasts]:
            raise InputError(
                f"the model also takes a {lacking[0]} scan, and none is beside {scan.image}. "
                f"Give --contrast {lacking[0]}=PATH."
            )
        further = [scan.contrasts[name] for name in description.task.contrasts]
        (image, *others), doubts = check_scan(scan.image, scan.mask, further)
        for doubt in doubts:
            warn(doubt)
        prepare = PrepareImage(image, others.pop(0) if scan.mask else None, description.prepare)
        if self._learns:
            prepare = prepare.at_spacing(description.task.spacing)
        if self._typical and prepare.is_unlike(self._usual["shows"]):
            prepare = replace(prepare, guide=self._typical)
        require_few_voxels(prepare.grid.shape, f"prepared, {image.path}", "Check its spacing.")
        return prepare, others

    def _case(self, name: str, prepare: PrepareImage, contrasts: list[CheckedFile]) -> CaseInput:
        supplies, spec = self._supplies, self._description.atlases
        targets = supplies.fitted.apply({name: prepare}, self._runner.run)
        case = CaseInput(name, targets[name], ())
        if contrasts:
            further = PrepareContrasts(tuple(contrasts), case.image, prepare.spec.n4)
            self._runner.run("prepare contrasts", [further])
            case = replace(case, contrasts=further.key)
        if spec is None:
            return case
        seed = self._description.task.seed
        sets = AtlasWarps(spec, seed, supplies.order, supplies, self._store, self._runner.run)
        jobs = sets.register(targets, {name: supplies.order[: sets.considered]})[name]
        return replace(case, atlases=tuple((job.atlas_id, job.key) for job in jobs))

    def _typical_scan(self) -> str | None:
        """A file of version 0.1.0 has none, but its template or its atlases can make one."""
        supplies = self._supplies
        if supplies.typical or self._program:
            return supplies.typical
        atlases = tuple(supplies.atlas_images.values())[:TYPICAL_SCANS]
        if not (images := (supplies.template,) if supplies.template else atlases):
            warn(
                "the model has no record of its training scans, so no scan's contrast or skull is "
                "checked against them. Export its run again, where its dataset is."
            )
            return None
        LocalRunner(self._store).run("average the atlases", [job := BuildTypicalScan(images)])
        return job.key

    @cached_property
    def _usual(self) -> TypicalScanFacts:
        assert self._typical
        return self._store.facts(self._typical, TypicalScanFacts)

    def _notes(self, prepare: PrepareImage) -> Iterator[str]:
        file, description = prepare.file, self._description
        if file.noisy:
            yield "its background is bright noise, as MP2RAGE's is, and was blanked"
        if prepare.guide and file.shows == "head":
            yield (
                "it has a skull and the training scans have none, so its brain was found. The "
                "mask is in masks/, and --mask replaces it"
            )
        elif prepare.guide:
            yield "it is stripped and the training scans are not, so it was lent their mean skull"
        elif description.masked and not prepare.mask and file.shows != "brain":
            yield "the method knows masked scans only. Give --mask, unless it is stripped"
        if prepare.spec.spacing != description.prepare.spacing:
            yield (
                f"it has {in_mm(file.grid.canonical().spacing)} voxels, and was segmented at the "
                f"{in_mm(description.task.spacing)} of the training scans"
            )

    def _doubts_of_scan(self, prepare: PrepareImage) -> Iterator[str]:
        if self._typical:
            images = (stored_image(self._store, key) for key in (self._typical, prepare.key))
            yield from doubts_of_likeness(likeness(*images), self._usual["likenesses"])
        made = [job.key for job in self._runner.performed if isinstance(job, Registration)]
        facts = self._store.facts_of(made, RegistrationFacts).values()
        if problems := [each["problem"] for each in facts if each["problem"]]:
            yield f"{len(problems)} of {len(made)} registrations are doubtful ({problems[0]})"

    def _doubts_of_labels(self, labels: LabelMap) -> Iterator[str]:
        description = self._description
        classes = to_classes(labels.array, description.ids).ravel("K")
        volumes = np.bincount(classes, minlength=len(description.ids))[1:] * math.prod(
            labels.grid.spacing
        )
        if not volumes.any():
            yield "no structure was found"
        elif description.volumes:
            yield from doubts_of_volumes(
                volumes, description.volumes, description.task.class_names[1:]
            )

    def _has_gpu(self) -> bool:
        if self._method.kind() != "network":
            return False
        import torch

        return torch.cuda.is_available()

    def _loaded(self, state: Path, trust: bool) -> Method:
        method = self._recipe.instantiate()
        if self._program or not self._learns:
            return method
        try:
            if trust:
                method.load(state)
            else:
                with refusing_pickles():
                    method.load(state)
        except PickleRefusedError as error:
            raise InputError(
                f"the state of '{method.name}' is a pickle (of {error}), which could run any code. "
                f"If you trust whoever made the file, {HOW_TO_TRUST}."
            ) from None
        except Exception as error:
            raise InputError(f"'{method.name}' cannot load its state: {describe(error)}") from error
        return method
