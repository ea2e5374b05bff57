"""Brings scans into RAS order, the spec's spacing and normalised intensities."""

from dataclasses import dataclass, replace

import numpy as np
from nibabel import affines

from atlasbench.data.cases import CheckedFile
from atlasbench.data.checks.likeness import OTHER_KIND, Spacing, differs
from atlasbench.data.sources import source_image, source_labels
from atlasbench.imaging.appearance import without_noisy_background
from atlasbench.imaging.brain_masks import brain_mask
from atlasbench.imaging.intensities import correct_bias, normalise, with_lowest_background
from atlasbench.imaging.resampling import resample_image, resample_labels, resample_stripped
from atlasbench.imaging.volumes import Grid, Image, LabelMap
from atlasbench.registration.recognition import recognise_brain
from atlasbench.registration.skulls import with_skull
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Entry, Store
from atlasbench.store.facts import PreparedFacts

# A head with its neck. Of the height that a stripped scan lacks, most is below.
_HEAD_MM, _SHARE_BEFORE = (200, 240, 250), (0.5, 0.5, 0.75)


@dataclass(frozen=True)
class PrepareImage(Job):
    """Prepares one scan by itself.

    With a `guide`, the key of a typical scan, a brain gets its skull. A head is stripped, and
    redrawn if its contrast differs.
    One that `joins_native` scans, which are not resampled, must keep an outline as sharp as theirs.
    """

    stage = "prepare"
    version = 2
    file: CheckedFile
    mask: CheckedFile | None
    spec: PrepareSpec
    guide: str | None = None
    joins_native: bool = False

    @property
    def grid(self) -> Grid:
        grid = self.file.grid.canonical()
        grid = _with_room_for_a_head(grid) if self.guide and self.file.shows == "brain" else grid
        return grid.with_spacing(self.spec.spacing) if self.spec.spacing else grid

    def at_spacing(self, usual: Spacing) -> "PrepareImage":
        """Itself if the spec chooses a grid, or if the scan has nearly that spacing."""
        if self.spec.spacing or self.spec.aligns or not differs(self.grid.spacing, usual):
            return self
        return replace(
            self, spec=self.spec.model_copy(update={"spacing": usual}), joins_native=True
        )

    def is_unlike(self, shown: str) -> bool:
        """Whether it needs a guide, among scans that show a brain or a head. A mask settles it."""
        is_left_to_us = self.spec.match_stripping and not (self.mask or self.spec.brain_mask)
        return is_left_to_us and self.file.shows == OTHER_KIND.get(shown)

    def inputs(self) -> object:
        files = self.file.fingerprint, self.file.noisy, self.mask and self.mask.fingerprint
        spec = self.spec
        return files, spec.spacing, spec.n4, spec.brain_mask, self.guide, self.joins_native

    def compute(self, worker: Worker) -> Entry:
        store, inside, found, facts = worker.store, None, {}, PreparedFacts()
        image = corrected(self.file, store, n4=self.spec.n4)
        if self.mask:
            inside = source_labels(self.mask, store).array > 0
        elif self.spec.brain_mask:
            inside = brain_mask(image)
        elif self.guide and self.file.shows == "head":
            brain = recognise_brain(image, stored_image(store, self.guide))
            image, inside = brain.redrawn if brain.difference else image, brain.mask
            found, facts["difference"] = {"found_mask": np.packbits(inside)}, brain.difference
        elif self.guide:
            image = with_skull(
                image, stored_image(store, self.guide), _with_room_for_a_head(image.grid)
            )
        if inside is not None:
            image = image.masked(inside)
        if self.joins_native and (inside is not None or self.file.shows == "brain"):
            image = resample_stripped(
                Image(with_lowest_background(image.array), image.affine), self.grid
            )
        image = normalise(resample_image(image, self.grid))
        return Entry({"image": image.array, "affine": image.affine, **found}, facts)

    def __str__(self) -> str:
        return f"preparing {self.file.path}"


@dataclass(frozen=True)
class PrepareLabels(Job):
    """Resamples a label map onto its prepared image's grid.

    Made for training, validation and atlas cases only. The ids stay the user's.
    """

    stage = "prepare"
    file: CheckedFile
    image: PrepareImage

    def inputs(self) -> object:
        return self.file.fingerprint, self.image.key

    def compute(self, worker: Worker) -> Entry:
        labels = source_labels(self.file, worker.store)
        return Entry({"labels": resample_labels(labels, self.image.grid).array})

    def __str__(self) -> str:
        return f"preparing {self.file.path}"


def corrected(file: CheckedFile, store: Store, *, n4: bool) -> Image:
    image = source_image(file, store)
    image = without_noisy_background(image) if file.noisy else image
    return correct_bias(image) if n4 else image


def _with_room_for_a_head(grid: Grid) -> Grid:
    spacing = grid.enlarged(grid.scale).spacing
    added = np.maximum(np.divide(_HEAD_MM, spacing).astype(int) - grid.shape, 0)
    shift = affines.from_matvec(np.eye(3), -np.rint(added * _SHARE_BEFORE))
    return Grid(tuple((added + grid.shape).tolist()), grid.affine @ shift)


def found_mask(store: Store, job: PrepareImage) -> LabelMap | None:
    """The brain that was found in a head, on the scan's own grid."""
    if (packed := store.get(job.key).arrays.get("found_mask")) is None:
        return None
    grid = job.file.grid.canonical()
    inside = np.unpackbits(packed, count=int(np.prod(grid.shape))).reshape(grid.shape)
    return LabelMap(inside, grid.affine).ordered_like(job.file.grid)


def stored_image(store: Store, key: str) -> Image:
    arrays = store.get(key).arrays
    return Image(arrays["image"], arrays["affine"])


def stored_grid_in_scan(store: Store, key: str) -> Grid:
    """Where a prepared image's voxels lie in its scan, also if it was aligned with a template."""
    arrays = store.get(key).arrays
    return Grid(arrays["image"].shape, arrays.get("in_scan", arrays["affine"]))
