"""The training scans in one coarse mean, which guides brain finding and shows what is unlike it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from atlasbench.imaging.appearance import envelope, what_it_shows
from atlasbench.imaging.resampling import Transform, resample_stripped
from atlasbench.imaging.volumes import Image, Mask
from atlasbench.registration.engines import ENGINES, Pair, align_pair
from atlasbench.registration.fast.memory import once_per_image
from atlasbench.registration.quality import correlation
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry
from atlasbench.store.facts import Likeness, TypicalScanFacts

TYPICAL_SCANS = 8
_COARSEST_MM, _FEWEST_VOXELS = 2, 48
# From the top of the head to below the cerebellum.
_BRAIN_HEIGHT_MM = 140


@dataclass(frozen=True)
class BuildTypicalScan(Job):
    """The mean of prepared `images`, and how like it each of them is."""

    stage = "train"
    images: tuple[str, ...]

    def inputs(self) -> object:
        return self.images, ENGINES["fast"].version

    def compute(self, worker: Worker) -> Entry:
        images = [_coarse(stored_image(worker.store, key)) for key in self.images]
        mean, shows = images[0], what_it_shows(images[0])
        for engine in ("fast-affine", "fast"):
            aligned = [align_pair(Pair(mean, image), engine) for image in images]
            mean = Image(np.mean([each.image for each in aligned], 0), mean.affine)
            if shows == "brain":
                pairs = zip(aligned, images, strict=True)
                tissue = [_imaged(each.transform, image) for each, image in pairs]
                mean = mean.masked(np.mean(tissue, 0) >= 0.5)
        facts = TypicalScanFacts(shows=shows, likenesses=[likeness(mean, each) for each in images])
        return Entry({"image": mean.array, "affine": mean.affine}, facts)

    def __str__(self) -> str:
        return "averaging the training scans"


def likeness(typical: Image, scan: Image) -> Likeness:
    """Both are prepared. They are compared where the typical scan has its brain."""
    scan, region = _coarse(scan), _region(typical)
    alignment = align_pair(Pair(typical, scan), "fast-affine", retry=False)
    seen = region & _imaged(alignment.transform, scan)
    return Likeness(
        correlation=correlation(typical.array[seen], alignment.image[seen]),
        seen=float(seen.sum() / region.sum()),
        stretch=min(alignment.quality.stretch, 100),
    )


@once_per_image
def _region(typical: Image) -> Mask:
    """Without the outline, which would correlate whatever the contrast."""
    typical = typical.at_human_size()
    shows, spacing = what_it_shows(typical), typical.grid.spacing
    if shows == "other":
        return np.ones(typical.grid.shape, bool)
    inside = envelope(Image(typical.array - typical.array.min(), typical.affine))
    top = np.flatnonzero(inside.any((0, 1))).max()
    deep = ndimage.distance_transform_edt(inside, spacing) > (4 if shows == "brain" else 14)
    region: Mask = deep & (np.arange(deep.shape[2]) > top - _BRAIN_HEIGHT_MM / spacing[2])
    return region if region.any() else inside


def _imaged(transform: Transform, scan: Image) -> Mask:
    """Where the scan has anything but a blank background."""
    tissue = ndimage.binary_fill_holes(scan.array > scan.array.min()).astype(np.float32)
    return transform.covered(scan.grid.shape) & (transform.pull_values(tissue) > 0.5)


def _coarse(image: Image) -> Image:
    grid = image.grid
    mm = min(_COARSEST_MM, float(np.median(np.multiply(grid.shape, grid.spacing))) / _FEWEST_VOXELS)
    return resample_stripped(image, grid.with_spacing(tuple(max(mm, own) for own in grid.spacing)))
