"""What a scan shows: a stripped brain, a whole head or neither, and perhaps MP2RAGE's noise."""

import itertools
import math
from typing import Literal

import numpy as np
from scipy import ndimage

from atlasbench.imaging.intensities import lifted
from atlasbench.imaging.volumes import Image, Mask, box_around
from atlasbench_registry import Floats

Shows = Literal["brain", "head", "other"]

_DARKEST_SKIN, _ABOVE_NOISE = 0.08, 3
_SAMPLE_MM = 2.5
_SMALLEST_VIEW_MM = 100
_LARGEST_BRAIN_MM3 = 2.5e6
# Of some layer under the scalp, at least this share is bone or fluid.
_DARK_SHARE = 0.35
# Neighbours in uniform noise differ by a third of its range, and in tissue by a few hundredths.
_ROUGH = 0.08
# Of the 68 along the edges of the field of view.
_FEWEST_BLOCKS_OF_AIR = 8


def what_it_shows(image: Image) -> Shows:
    """`image` is in RAS order. A crop shows `other`."""
    grid = (image := image.at_human_size()).grid
    if np.median(np.multiply(grid.shape, grid.spacing)) < _SMALLEST_VIEW_MM or min(grid.shape) < 8:
        return "other"
    if has_noisy_background(image):
        return "head"
    small = sampled(image)
    values, spacing, inside = small.array, small.grid.spacing, envelope(small)
    if inside.sum() * math.prod(spacing) > _LARGEST_BRAIN_MM3:
        return "head"
    if _has_skull(*_cut_out(small, inside)):
        return "head"
    if _has_dark_scalp(*_cut_out(small, envelope(small, dark_skin=True))):
        return "head"
    return "brain" if inside.any() and np.mean(values[~inside] == 0) > 0.7 else "other"


def sampled(image: Image) -> Image:
    """Every few voxels, unsmoothed, with the background at 0."""
    steps = [max(1, round(_SAMPLE_MM / mm)) for mm in image.grid.spacing]
    values = image.array[:: steps[0], :: steps[1], :: steps[2]]
    return lifted(Image(values, image.affine @ np.diag([*steps, 1])))


def envelope(small: Image, *, dark_skin: bool = False) -> Mask:
    """All that lies within the skin, or within a stripped brain's surface.

    `dark_skin` also takes in what is barely brighter than the noise of the air.
    """
    values = small.array
    least = 0.25 * (bright := np.median(values[values >= values.mean()]))
    if dark_skin and (air := values[values <= least]).size:
        least = np.clip(_ABOVE_NOISE * np.median(air), _DARKEST_SKIN * bright, least)
    tissue: Mask = values > least
    closed = np.pad(tissue[box := box_around(tissue, 1)], 2)
    for grows in (True, True, False, False):
        closed = _grown(closed) if grows else ~_grown(~closed, border=True)
    # Slice by slice, since the neck leaves a head open below.
    in_plane = np.pad(ndimage.generate_binary_structure(2, 1)[..., None], [(0, 0), (0, 0), (1, 1)])
    air = ndimage.label(~closed[1:-1, 1:-1, 2:-2], in_plane)[0]
    pieces, count = ndimage.label((air != air[:1, :1])[1:-1, 1:-1])
    tissue[box] = pieces == (np.bincount(pieces.ravel())[1:].argmax() + 1 if count else -1)
    return tissue


def _grown(mask: Mask, *, border: bool = False) -> Mask:
    """By the six neighbours. SciPy's morphology is slower."""
    padded, grown = np.pad(mask, 1, constant_values=border), mask.copy()
    for axis, side in itertools.product(range(3), (slice(2, None), slice(None, -2))):
        grown |= padded[*(side if own == axis else slice(1, -1) for own in range(3))]
    return grown


def _cut_out(small: Image, inside: Mask) -> tuple[Image, Mask]:
    """The box around a mask. Only the spacing of its affine still holds."""
    box = box_around(inside, 1)
    return Image(small.array[box], small.affine), inside[box]


def _has_skull(small: Image, inside: Mask) -> bool:
    """A dark layer under a brighter one, in the upper half."""
    depth = ndimage.distance_transform_edt(inside, small.grid.spacing)
    if depth.max() < 25:
        return False
    dark = small.array < 0.45 * np.median(small.array[depth > 20])
    upper = inside & (np.arange(inside.shape[2]) > ndimage.center_of_mass(inside)[2])
    layers = np.ceil(depth[upper] / min(small.grid.spacing) - 0.01).astype(int)
    shares = np.bincount(layers, dark[upper]) / np.maximum(np.bincount(layers), 1)
    shares = shares[1 : int(22 / min(small.grid.spacing)) + 1]
    return bool(((shares - np.minimum.accumulate(shares)) > _DARK_SHARE).any())


def _has_dark_scalp(small: Image, inside: Mask) -> bool:
    """As in FLAIR with fat suppressed: a dark shell, thicker than the fluid around a brain."""
    depth = ndimage.distance_transform_edt(inside, small.grid.spacing)
    if depth.max() < 25:
        return False
    upper = np.arange(inside.shape[2]) > ndimage.center_of_mass(inside)[2]
    shell = small.array[upper & (depth > 6) & (depth < 11)]
    return bool(np.mean(shell < 0.45 * np.median(small.array[depth > 20])) > 0.5)


def has_noisy_background(image: Image) -> bool:
    """MP2RAGE divides two images, which turns the air into noise as bright as the brain."""
    sparse = image.array[::2, ::2, ::2]
    # Reslicing leaves a blank border.
    imaged = sparse != sparse[0, 0, 0]
    if not imaged.any():
        return False
    (box,) = ndimage.find_objects(imaged.astype(np.uint8))
    values = image.array[tuple(slice(2 * side.start, 2 * side.stop - 1) for side in box)]
    if min(values.shape) < 16:
        return False
    side = max(3, min(values.shape) // 16)
    outer, inner = [], []
    for place in itertools.product(range(7), repeat=3):
        corner = np.multiply(place, np.subtract(values.shape, side)) // 6
        block = values[tuple(slice(start, start + side) for start in corner)]
        ends = sum(index in (0, 6) for index in place)
        if ends >= 2 and np.mean(block == sparse[0, 0, 0]) < 0.2:
            outer.append((_roughness(block).mean(), block.mean()))
        elif all(2 <= index <= 4 for index in place):
            inner.append(_roughness(block).mean())
    if len(outer) < _FEWEST_BLOCKS_OF_AIR:
        return False
    low, high = np.percentile(sparse[imaged], (0.5, 99.5))
    rough, bright = np.median(outer, axis=0)
    is_rough = rough > max(_ROUGH * (high - low), 2.5 * np.median(inner))
    return bool(is_rough and bright > low + 0.25 * (high - low))


def without_noisy_background(image: Image) -> Image:
    """Air and bone become the lowest value, as they are in other scans."""
    values, sigma = (
        image.array,
        np.maximum(1.5 * image.grid.scale / np.array(image.grid.spacing), 0.7),
    )
    rough = ndimage.gaussian_filter(_roughness(values), sigma)
    tissue, noise = np.percentile(rough[values != values[0, 0, 0]][::5], (10, 85))
    smooth = ndimage.binary_opening(rough < tissue + 0.55 * (noise - tissue), iterations=2)
    return image.masked(smooth)


def _roughness(values: Floats) -> Floats:
    """The median of the steps along the three axes. An edge has a large one along one or two."""
    x, y, z = (np.abs(np.diff(values, axis=a, append=values.take([-2], a))) for a in range(3))
    middle: Floats = np.maximum(np.minimum(x, y), np.minimum(np.maximum(x, y), z))
    return middle
