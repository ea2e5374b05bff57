"""An image at halving resolutions."""

import math

import numpy as np
from nibabel import affines

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench_registry.filters import filtered, gaussian

_MARGIN = 4
_SMALLEST_SIDE = 7


def cropped(image: Image) -> Image:
    """Cut away blank background, such as that around a stripped brain."""
    tissue = image.array > image.array.min()
    box = []
    for others in ((1, 2), (0, 2), (0, 1)):
        present = np.flatnonzero(tissue.any(others))
        if len(present) == 0:
            return image
        box.append(slice(max(present[0] - _MARGIN, 0), present[-1] + 1 + _MARGIN))
    shift = affines.from_matvec(np.eye(3), [side.start for side in box])
    return Image(np.ascontiguousarray(image.array[*box]), image.affine @ shift)


def level_spacings(target: Image) -> list[float]:
    """Voxel sizes in mm, finest first, doubling while about 7 voxels a side remain."""
    spacing = target.grid.spacing
    side_mm = (target.array.size * math.prod(spacing)) ** (1 / 3)
    finest = float(np.median(spacing))
    count = max(1, int(math.log2(max(side_mm / finest / _SMALLEST_SIDE, 1))) + 1)
    return [finest * 2**level for level in range(count)]


def pyramid(image: Image, spacings: list[float]) -> list[Image]:
    """One image for each spacing. An axis that is already about as coarse is left as it is."""
    levels = []
    for wanted in spacings:
        own = np.array(image.grid.spacing)
        shrink = np.where(wanted / own > 1.25, wanted / own, 1)
        if shrink.max() > 1:
            grid = image.grid.with_spacing(tuple(own * shrink))
            smooth = filtered(image.array, gaussian(0.35 * np.sqrt(shrink**2 - 1)))
            image = Image(Transform.between(grid, image.grid).pull_values(smooth), grid.affine)
        levels.append(image)
    return levels
