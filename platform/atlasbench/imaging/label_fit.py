"""How well a label map fits its scan, with no truth to compare it with. Both are in RAS order."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from atlasbench.imaging.intensities import LEAST_BLANK_SHARE, lifted
from atlasbench.imaging.volumes import Image, LabelMap, Mask
from atlasbench_registry import Floats

_MOST_VOXELS_A_SIDE = 80
# In voxels at that size.
_AROUND, _NOISE, _WINDOW = 2, 0.6, 7


def label_fit(image: Image, labels: LabelMap, mask: Mask | None = None) -> float:
    """The correlation of the scan's detail with that of each label painted in its mean intensity.

    Detail is coarser than noise and finer than a window, so it holds for any contrast and bias
    field. A stripped brain's outline does not count, since labels that merely fill it would fit.
    """
    found = ndimage.find_objects((labels.array > 0).view(np.uint8))
    if not found:
        return 0.0
    steps = [math.ceil((side.stop - side.start) / _MOST_VOXELS_A_SIDE) for side in found[0]]
    box = tuple(
        slice(max(0, side.start - _AROUND * step), side.stop + _AROUND * step, step)
        for side, step in zip(found[0], steps, strict=True)
    )
    values, own = lifted(Image(image.array[box], image.affine)).array, labels.array[box]
    imaged = (
        (values > 0) | (np.mean(values == 0) < LEAST_BLANK_SHARE) if mask is None else mask[box]
    )
    inside = ndimage.binary_dilation(own > 0, iterations=_AROUND)
    inside &= ndimage.binary_erosion(imaged, border_value=1)
    if inside.sum() < 2:
        return 0.0
    classes, painted = np.unique(own[inside], return_inverse=True)[1], np.zeros_like(values)
    painted[inside] = (np.bincount(classes, values[inside]) / np.bincount(classes))[classes]
    blurs = (
        partial(ndimage.gaussian_filter, sigma=_NOISE),
        partial(ndimage.uniform_filter, size=_WINDOW),
    )
    counts = [blur(inside.astype(np.float32))[inside] for blur in blurs]

    def detail(volume: Floats) -> Floats:
        near, wide = (
            blur(volume * inside)[inside] / own for blur, own in zip(blurs, counts, strict=True)
        )
        return np.asarray(near - wide, float)

    seen, expected = detail(values), detail(painted)
    return float(seen @ expected / (np.sqrt((seen @ seen) * (expected @ expected)) + 1e-12))
