"""Brings scans into RAS order, the spec's spacing and normalised intensities."""

from dataclasses import dataclass

import numpy as np

from atlasbench.data.cases import CheckedFile
from atlasbench.data.sources import source_image, source_labels
from atlasbench.imaging.brain_masks import brain_mask
from atlasbench.imaging.intensities import correct_bias, normalise
from atlasbench.imaging.resampling import resample_image, resample_labels
from atlasbench.imaging.volumes import Grid, Image
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Entry, Store


@dataclass(frozen=True)
class PrepareImage(Job):
    """Prepares one scan by itself."""

    stage = "prepare"
    file: CheckedFile
    mask: CheckedFile | None
    spec: PrepareSpec

    @property
    def grid(self) -> Grid:
        grid = self.file.grid.canonical()
        return grid.with_spacing(self.spec.spacing) if self.spec.spacing else grid

    def inputs(self) -> object:
        own = {
            k: v for k, v in self.spec.identity().items() if k in ("spacing", "n4", "brain_mask")
        }
        return self.file.fingerprint, self.mask and self.mask.fingerprint, own

    def compute(self, worker: Worker) -> Entry:
        image = source_image(self.file, worker.store)
        if self.spec.n4:
            image = correct_bias(image)
        if self.mask or self.spec.brain_mask:
            given = self.mask and source_labels(self.mask, worker.store)
            inside = given.array > 0 if given else brain_mask(image)
            image = Image(np.where(inside, image.array, image.array.min()), image.affine)
        image = normalise(resample_image(image, self.grid))
        return Entry({"image": image.array, "affine": image.affine})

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


def stored_image(store: Store, key: str) -> Image:
    arrays = store.get(key).arrays
    return Image(arrays["image"], arrays["affine"])


def stored_grid_in_scan(store: Store, key: str) -> Grid:
    """Where a prepared image's voxels lie in its scan, also if it was aligned with a template."""
    arrays = store.get(key).arrays
    return Grid(arrays["image"].shape, arrays.get("in_scan", arrays["affine"]))
