"""A target image as cells of 2×2×2 voxels, on which the displacement is found.

The images are compared at every voxel, but a smooth field needs an eighth as many values. Only
cells near tissue are worked on.
"""

from dataclasses import dataclass

import numpy as np
from nibabel import affines
from numpy.typing import NDArray

from atlasbench.imaging.volumes import Grid, Image
from atlasbench_registry import Floats, Labels
from atlasbench_registry.filters import box, filtered
from atlasbench_registry.kernels import kernel
from atlasbench_registry.lanes import LANES

VARIANCE_FLOOR = 1e-3
# Around the image lie a ring of cells that only complete its windows, and one that only mirrors.
_RINGS = 2


@dataclass(frozen=True)
class Cells:
    """The cells of one image.

    `voxels` is (8, x, y, z), with the lowest value at 0. `mean` and `variance` are those of the
    window of 3³ cells. `compared` marks the cells whose windows count. `runs` is (n, 3): the first
    of each eight cells along z that are worked on, which cover those windows.
    """

    grid: Grid
    voxels: Floats
    mean: Floats
    variance: Floats
    compared: NDArray[np.bool_]
    runs: Labels

    @classmethod
    def of(cls, image: Image) -> "Cells":
        counts = [(size + 1) // 2 for size in image.array.shape]
        x, y, z = (count + 2 * _RINGS for count in counts)
        shape = x, y, (z - 2 + LANES - 1) // LANES * LANES + 2
        voxels = np.empty((8, *shape), np.float32)
        _split(np.ascontiguousarray(image.array, np.float32), image.array.min(), voxels)
        inside = np.zeros(shape, bool)
        inside[*(slice(_RINGS, _RINGS + count) for count in counts)] = True
        compared = inside & _widened(inside & (voxels.max(0) > 1e-3))
        squares = np.einsum("i...,i...->...", voxels, voxels) / 8
        mean, square = filtered(np.stack([voxels.mean(0), squares]), [box(1)] * 3)
        variance = np.maximum(square - mean * mean, 0) + np.float32(VARIANCE_FLOOR)
        to_voxels = affines.from_matvec(2 * np.eye(3), [0.5 - 2 * _RINGS] * 3)
        grid = Grid(shape, image.affine @ to_voxels)
        return cls(grid, voxels, mean, variance, compared, _runs(_widened(compared)))

    def worked_on(self) -> NDArray[np.bool_]:
        x, y, z = self.runs.T
        mask = np.zeros(self.grid.shape, bool)
        mask[x[:, None], y[:, None], z[:, None] + np.arange(LANES)] = True
        return mask


def _widened(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return filtered(mask.astype(np.float32), [box(1)] * 3) > 0


@kernel
def _split(image: Floats, lowest: np.float32, voxels: Floats) -> None:
    """Voxel `4i + 2j + k` of a cell lies `(i, j, k)` from its first. Edges are continued."""
    nx, ny, nz = image.shape
    for own in range(8):
        for x in range(voxels.shape[1]):
            a = min(max(2 * (x - _RINGS) + own // 4, 0), nx - 1)
            for y in range(voxels.shape[2]):
                b = min(max(2 * (y - _RINGS) + own // 2 % 2, 0), ny - 1)
                for z in range(voxels.shape[3]):
                    c = min(max(2 * (z - _RINGS) + own % 2, 0), nz - 1)
                    voxels[own, x, y, z] = image[a, b, c] - lowest


@kernel
def _runs(wanted: NDArray[np.bool_]) -> Labels:
    """Each row from its first wanted cell to its last, but never the outer ring."""
    nx, ny, nz = wanted.shape
    runs, found = np.empty((wanted.size // LANES, 3), np.int32), 0
    for x in range(1, nx - 1):
        for y in range(1, ny - 1):
            first, last = nz, -1
            for z in range(1, nz - 1):
                if wanted[x, y, z]:
                    first, last = min(first, z), z
            count = (last - first + LANES) // LANES
            first = min(first, nz - 1 - LANES * count)
            for run in range(count):
                runs[found, 0], runs[found, 1], runs[found, 2] = x, y, first + LANES * run
                found += 1
    return runs[:found].copy()
