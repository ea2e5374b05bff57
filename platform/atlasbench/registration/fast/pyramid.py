"""An image at halving resolutions."""

import math

import numpy as np
from nibabel import affines
from numpy.typing import NDArray

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Box, Image, box_around
from atlasbench.registration.fast.memory import once_per_image
from atlasbench_registry.filters import filtered, gaussian

_MARGIN = 4
_SMALLEST_SIDE = 7


def tissue_box(image: Image, also: NDArray[np.bool_] | bool = False) -> Box:
    """The image without its blank background, such as that around a stripped brain."""
    return box_around((image.array > image.array.min()) | also, _MARGIN)


def cut(image: Image, box: Box) -> Image:
    shift = affines.from_matvec(np.eye(3), [side.start for side in box])
    return Image(np.ascontiguousarray(image.array[box]), image.affine @ shift)


@once_per_image
def cropped(image: Image) -> Image:
    return cut(image, tissue_box(image))


@once_per_image
def level_spacings(target: Image) -> tuple[float, ...]:
    """Voxel sizes in mm, finest first, doubling while about 7 voxels a side remain."""
    spacing = target.grid.spacing
    side_mm = (cropped(target).array.size * math.prod(spacing)) ** (1 / 3)
    finest = float(np.median(spacing))
    count = max(1, int(math.log2(max(side_mm / finest / _SMALLEST_SIDE, 1))) + 1)
    return tuple(finest * 2**level for level in range(count))


@once_per_image
def pyramid(image: Image, spacings: tuple[float, ...]) -> list[Image]:
    """A cropped image for each spacing. An axis that is already about as coarse is left alone."""
    levels, image = [], cropped(image)
    for wanted in spacings:
        own = np.array(image.grid.spacing)
        shrink = np.where(wanted / own > 1.25, wanted / own, 1)
        if shrink.max() > 1:
            grid = image.grid.with_spacing(tuple(own * shrink))
            smooth = filtered(image.array, gaussian(0.35 * np.sqrt(shrink**2 - 1)))
            image = Image(Transform.between(grid, image.grid).pull_values(smooth), grid.affine)
        levels.append(image)
    return levels
