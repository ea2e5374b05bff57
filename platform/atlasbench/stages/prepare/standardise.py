"""The preparation that is fitted on training cases: histogram, template space and region."""

from dataclasses import dataclass

import numpy as np
from nibabel import affines
from scipy import ndimage

from atlasbench.data.cases import CheckedFile
from atlasbench.data.sources import source_labels
from atlasbench.errors import WorkError
from atlasbench.imaging.intensities import landmarks, match_landmarks, normalise
from atlasbench.imaging.resampling import Transform, resample_labels
from atlasbench.imaging.volumes import Image
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_grid_in_scan, stored_image
from atlasbench.store import Entry, Store
from atlasbench.store.facts import RegionFacts
from atlasbench_registry import Shape


@dataclass(frozen=True)
class LearnHistogram(Job):
    """Averages the intensity landmarks of the training scans."""

    stage = "prepare"
    images: tuple[str, ...]

    def inputs(self) -> object:
        return self.images

    def compute(self, worker: Worker) -> Entry:
        each = [landmarks(stored_image(worker.store, key)) for key in self.images]
        return Entry({"landmarks": np.mean(each, 0)})

    def __str__(self) -> str:
        return "learning the standard histogram"


@dataclass(frozen=True)
class FindRegion(Job):
    """The box of the template's voxels that holds `ids` in every example, with a margin.

    An example is the store keys of prepared labels, and of the transform from the template to
    them. With no examples, the region is the whole template. With a `size`, it has that many
    voxels and no margin, and lies around the mean of the examples' own boxes.
    """

    stage = "prepare"
    template: str
    examples: tuple[tuple[str, str], ...]
    ids: tuple[int, ...]
    margin_mm: float
    size: Shape | None = None

    def inputs(self) -> object:
        return self.template, self.examples, self.ids, self.size or self.margin_mm

    def compute(self, worker: Worker) -> Entry:
        grid = stored_image(worker.store, self.template).grid
        start, stop = np.zeros(3), np.array(grid.shape)
        if self.examples:
            points = np.concatenate([self._points(worker.store, *each) for each in self.examples])
            if not len(points):
                raise WorkError("no training case holds a scored label, so there is no region.")
            if self.size:
                start = np.rint(points.mean(0) - (np.array(self.size) - 1) / 2)
                stop = start + self.size
                self._require_most_labels(worker.store, start, stop)
            else:
                margin = np.divide(self.margin_mm, grid.spacing)
                start, stop = np.floor(points.min(0) - margin), np.ceil(points.max(0) + margin) + 1
        to_template = affines.from_matvec(np.eye(3), start)
        arrays = {"to_template": to_template, "affine": grid.affine @ to_template}
        return Entry(arrays, RegionFacts(shape=(stop - start).astype(int).tolist()))

    def _points(self, store: Store, labels: str, transform: str) -> np.ndarray:
        """The extremes of the labels, in the template's voxels."""
        inside = np.isin(store.get(labels).arrays["labels"], self.ids)
        moved = _in_template(inside & ~ndimage.binary_erosion(inside), store, transform)
        return np.stack([moved.min(0), moved.max(0)]) if len(moved) else moved

    def _require_most_labels(self, store: Store, start: np.ndarray, stop: np.ndarray) -> None:
        """A small box for two structures would lie between them, and every method score 0."""
        held = total = 0
        for labels, transform in self.examples:
            inside = np.isin(store.get(labels).arrays["labels"], self.ids)
            voxels = np.rint(_in_template(inside, store, transform))
            held += int(((start <= voxels) & (voxels < stop)).all(1).sum())
            total += len(voxels)
        if held < total / 2:
            raise WorkError(
                f"the box of prepare.crop_size holds only {held / total:.0%} of the training "
                "labels. Enlarge it, or score one structure a run with dataset.labels."
            )

    def __str__(self) -> str:
        return "finding the region of the training labels"


def _in_template(inside: np.ndarray, store: Store, transform: str) -> np.ndarray:
    """Where the voxels of a scan's mask lie among the template's."""
    matrix = np.linalg.inv(store.get(transform).arrays["matrix"])
    moved: np.ndarray = affines.apply_affine(matrix, np.argwhere(inside))
    return moved


@dataclass(frozen=True)
class Standardise(Job):
    """Applies a fold's fitted preparation to one scan.

    `placement` is the store keys of the region, and of the transform from the template.
    """

    stage = "prepare"
    case_id: str
    image: str
    histogram: str | None
    placement: tuple[str, str] | None

    def inputs(self) -> object:
        return self.image, self.histogram, self.placement

    def compute(self, worker: Worker) -> Entry:
        image = stored_image(worker.store, self.image)
        if self.histogram:
            image = match_landmarks(image, worker.store.get(self.histogram).arrays["landmarks"])
        if not self.placement:
            return Entry({"image": image.array, "affine": image.affine})
        region, alignment = map(worker.store.get, self.placement)
        matrix = alignment.arrays["matrix"] @ region.arrays["to_template"]
        transform = Transform(tuple(region.facts["shape"]), matrix)
        covered = transform.covered(image.grid.shape)
        values = np.where(covered, transform.pull_values(image.array), image.array.min())
        placed = Image(values, region.arrays["affine"])
        values = values if self.histogram else normalise(placed).array
        return Entry({"image": values, "affine": placed.affine, "in_scan": image.affine @ matrix})

    def __str__(self) -> str:
        return f"standardising {self.case_id}"


@dataclass(frozen=True)
class PlaceLabels(Job):
    """Labels on the grid of a standardised `image`, resampled once from their file."""

    stage = "prepare"
    file: CheckedFile
    image: str

    def inputs(self) -> object:
        return self.file.fingerprint, self.image

    def compute(self, worker: Worker) -> Entry:
        grid = stored_grid_in_scan(worker.store, self.image)
        return Entry(
            {"labels": resample_labels(source_labels(self.file, worker.store), grid).array}
        )

    def __str__(self) -> str:
        return f"preparing {self.file.path}"
