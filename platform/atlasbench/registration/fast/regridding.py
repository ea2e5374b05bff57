"""Carries a volume between two grids whose axes are parallel, one axis at a time."""

import numpy as np

from atlasbench.imaging.volumes import Grid
from atlasbench_registry import Floats, Labels
from atlasbench_registry.kernels import in_slabs, kernel

Axis = tuple[Labels, Labels, Floats]


def regridded(volumes: Floats, source: Grid, target: Grid) -> Floats:
    """Interpolate (n, x, y, z) volumes trilinearly. Beyond the source, its edge continues."""
    matrix = np.linalg.solve(source.affine, target.affine)
    axes = []
    for axis, size in enumerate(source.shape):
        places = (matrix[axis, axis] * np.arange(target.shape[axis]) + matrix[axis, 3]).clip(
            0, size - 1
        )
        low = places.astype(np.uint32)
        axes.append((low, np.minimum(low + 1, size - 1), (places - low).astype(np.float32)))
    out = np.empty((len(volumes), *target.shape), np.float32)
    in_slabs(_regrid, target.shape[0], np.ascontiguousarray(volumes, np.float32), *axes, out)
    return out


def regridded_field(field: Floats, source: Grid, target: Grid) -> Floats:
    """A displacement also changes its unit, from the one grid's voxels to the other's."""
    units = np.divide(source.spacing, target.spacing).astype(np.float32)
    return regridded(field * units[:, None, None, None], source, target)


@kernel
def _regrid(
    start: int, stop: int, volumes: Floats, xs: Axis, ys: Axis, zs: Axis, out: Floats
) -> None:
    (_, _, ny, nz), (lows, highs, shares) = volumes.shape, zs
    row, plane = np.empty(nz, np.float32), np.empty((ny, out.shape[3]), np.float32)
    for volume in range(len(volumes)):
        for x in range(start, stop):
            near, far, share = volumes[volume, xs[0][x]], volumes[volume, xs[1][x]], xs[2][x]
            for y in range(ny):
                for z in range(nz):
                    row[z] = near[y, z] + share * (far[y, z] - near[y, z])
                for z in range(out.shape[3]):
                    plane[y, z] = row[lows[z]] + shares[z] * (row[highs[z]] - row[lows[z]])
            for y in range(out.shape[2]):
                low, high, share = ys[0][y], ys[1][y], ys[2][y]
                for z in range(out.shape[3]):
                    out[volume, x, y, z] = plane[low, z] + share * (plane[high, z] - plane[low, z])
