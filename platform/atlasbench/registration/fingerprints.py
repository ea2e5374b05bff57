"""Tells whether two scans show the same anatomy, by its fine detail after an affine alignment."""

import math

import numpy as np
from scipy import ndimage

from atlasbench.imaging.intensities import LEAST_BLANK_SHARE, normalise
from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.fast.memory import once_per_image
from atlasbench.registration.fast.pyramid import cut, tissue_box
from atlasbench_registry import Floats

_SIDE = 56
_POINTS, _FEWEST_POINTS = 8192, 1000
# In the miniature's voxels. The outline of a brain or of a crop is alike in everyone.
_FINE, _COARSE, _RIM = 0.6, 2.0, 2


def miniature(scan: Image) -> Image:
    """The scan without its blank background, at no more than about 56 voxels a side."""
    image = cut(scan, tissue_box(scan))
    spacing = image.grid.spacing
    mm = (image.array.size * math.prod(spacing)) ** (1 / 3) / _SIDE
    grid = image.grid.with_spacing(tuple(max(mm, own) for own in spacing))
    lowest = image.array.min()
    inside = resample_image(Image((image.array > lowest).astype(np.float32), image.affine), grid)
    values = np.where(inside.array > 0.5, resample_image(image, grid).array, lowest)
    if np.mean(values == lowest) >= LEAST_BLANK_SHARE and values.max() > lowest:
        # Resampling blurs a stripped brain's outline, which would pass for its finest detail.
        bright = values > (lowest + np.median(values[values > lowest])) / 2
        values = np.where(ndimage.binary_fill_holes(bright), values, lowest)
    return normalise(Image(values, grid.affine))


def detail_in(reference: Image, scan: Image | None = None) -> Floats:
    """A miniature's detail at fixed points of `reference`, or else the reference's own.

    It is NaN where the scan shows nothing.
    """
    detail, inside = _detail(scan or reference)
    if scan:
        transform = register_fast(reference, scan, deformable=False)
        seen = transform.pull_values(inside.astype(np.float32)) > 0.5
        detail, inside = transform.pull_values(detail), seen & transform.covered(scan.grid.shape)
    points = np.flatnonzero(_detail(reference)[1])
    points = np.random.default_rng(0).permutation(points)[:_POINTS]
    return np.where(inside, detail, np.nan).ravel()[points].astype(np.float16)


def correlations(first: Floats, second: Floats) -> Floats:
    """Of each of (m, points) with each of (n, points), where both are seen. 0 if that is little."""
    (a, seen_a), (b, seen_b) = (
        (np.nan_to_num(each.astype(np.float32)), (~np.isnan(each)).astype(np.float32))
        for each in (first, second)
    )
    energy = (a**2 @ seen_b.T) * (seen_a @ (b**2).T)
    is_enough = seen_a @ seen_b.T > max(_FEWEST_POINTS, 0.25 * a.shape[1])
    return np.where(is_enough, a @ b.T / np.sqrt(energy + 1e-12), 0)


@once_per_image
def _detail(image: Image) -> tuple[Floats, np.ndarray]:
    tissue = ndimage.binary_fill_holes(image.array > image.array.min())
    inside = ndimage.binary_erosion(tissue, iterations=_RIM)

    def mean(sigma: float) -> Floats:
        total, weight = (
            ndimage.gaussian_filter(each, sigma)
            for each in (image.array * tissue, tissue.astype(np.float32))
        )
        return np.asarray(total / np.maximum(weight, 1e-3))

    return mean(_FINE) - mean(_COARSE), inside
