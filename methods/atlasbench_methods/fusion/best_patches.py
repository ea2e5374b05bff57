"""Finds each atlas's patch that correlates best with a target's patch, for a lattice of patches.

For one offset, the products of all patches are one box filter of target × shifted atlas. The
filter is evaluated only in the lattice's planes and rows.
"""

import numpy as np
from numpy import float32

from atlasbench_methods.fusion.patches import VARIANCE_FLOOR
from atlasbench_registry import Floats, Labels
from atlasbench_registry.filters import Taps
from atlasbench_registry.kernels import inlined, kernel
from atlasbench_registry.lanes import (
    LANES,
    Lanes,
    filled,
    load,
    maximum,
    root,
    store,
    where_above,
)

# Among patches that match equally, as in blank background, this favours the nearest.
DISTANCE_PENALTY = 1e-4


@kernel
def cut_block(volume: Floats, corner: Labels, shape: tuple[int, int, int], out: Floats) -> None:
    """Copy a box into flat `out`. Beyond the volume, its edge continues."""
    (nx, ny, nz), (count, rows, row) = volume.shape, shape
    first = corner[2]
    for x in range(count):
        for y in range(rows):
            source = volume[min(max(corner[0] + x, 0), nx - 1), min(max(corner[1] + y, 0), ny - 1)]
            at = (x * rows + y) * row
            for z in range(0, row, LANES):
                if 0 <= first + z <= nz - LANES:
                    store(out, at + z, load(source, first + z))
                else:
                    for lane in range(z, z + LANES):
                        out[at + lane] = source[min(max(first + lane, 0), nz - 1)]


@inlined
def _box_sum(values: Floats, at: int, stride: int, taps: Taps) -> Lanes:
    sums = load(values, at)
    for tap in range(1, len(taps)):
        sums += load(values, at + tap * stride)
    return sums


@kernel
def patch_moments(
    values: Floats, shape: tuple[int, int, int], taps: Taps, mean: Floats, scale: Floats
) -> None:
    """Each patch's mean and 1 / deviation, at the flat index of its lowest corner."""
    (count, rows, row), side = shape, len(taps)
    plane, share = rows * row, taps[0] ** 3
    across, down = (
        np.zeros(2 * plane + 2 * LANES, float32),
        np.zeros(2 * plane + 2 * LANES, float32),
    )
    used = (rows - side + 1) * row
    for x in range(count - side + 1):
        for i in range(0, plane, LANES):
            sums = squares = filled(0.0)
            for tap in range(side):
                value = load(values, (x + tap) * plane + i)
                sums, squares = sums + value, squares + value * value
            store(across, i, sums)
            store(across, plane + i, squares)
        for i in range(0, used, LANES):
            store(down, i, _box_sum(across, i, row, taps))
            store(down, plane + i, _box_sum(across, plane + i, row, taps))
        for i in range(0, used, LANES):
            average = share * _box_sum(down, i, 1, taps)
            variance = share * _box_sum(down, plane + i, 1, taps) - average * average
            store(mean, x * plane + i, average)
            store(scale, x * plane + i, 1 / root(maximum(variance, 0.0) + VARIANCE_FLOOR))


@kernel
def best_shifts(
    target: Floats,
    target_mean: Floats,
    atlas: Floats,
    mean: Floats,
    scale: Floats,
    shape: tuple[int, int, int],
    voxels: Labels,
    stride: int,
    taps: Taps,
    window: Taps,
    best: Labels,
) -> None:
    """For each of the sorted `voxels`, the index in the search window of the best patch.

    All arrays are flat, with one `shape`. The target's patch at `v` meets the atlas's from `v` on.
    Only the lengths of `taps` and `window` count: as tuples, they unroll the loops.
    """
    (_, rows, row), side, width = shape, len(taps), len(window)
    plane, reach = rows * row, width // 2
    across, down = np.zeros(width * plane + LANES, float32), np.zeros(plane + 2 * LANES, float32)
    top, chosen = np.empty(plane, float32), np.zeros(plane, float32)
    first = 0
    while first < len(voxels):
        x, last, near, far = voxels[first, 0], first, row, 0
        while last < len(voxels) and voxels[last, 0] == x:
            near, far = min(near, voxels[last, 2]), max(far, voxels[last, 2])
            last += 1
        low, high = voxels[first, 1] * row, voxels[last - 1, 1] * row + 1
        near -= near % LANES
        top[:] = -1e30
        for dx in range(width):
            for dy in range(width):
                shift = dx * plane + dy * row
                for y in range(low, high + (side - 1) * row, row):
                    for i in range(y + near, y + far + side, LANES):
                        for dz in range(width):
                            sums = filled(0.0)
                            for tap in range(side):
                                at = (x + tap) * plane + i
                                sums += load(target, at) * load(atlas, at + shift + dz)
                            store(across, dz * plane + i, sums)
                for dz in range(width):
                    away = (dx - reach) ** 2 + (dy - reach) ** 2 + (dz - reach) ** 2
                    number = float32((dx * width + dy) * width + dz)
                    for y in range(low, high, stride * row):
                        for i in range(y + near, y + far + side, LANES):
                            store(down, i, _box_sum(across, dz * plane + i, row, taps))
                    for y in range(low, high, stride * row):
                        for i in range(y + near, y + far + 1, LANES):
                            here = x * plane + i
                            covariance = taps[0] ** 3 * _box_sum(down, i, 1, taps)
                            covariance -= load(target_mean, here) * load(mean, here + shift + dz)
                            score = covariance * load(scale, here + shift + dz)
                            score, record = score - DISTANCE_PENALTY * away, load(top, i)
                            store(chosen, i, where_above(score, record, number, load(chosen, i)))
                            store(top, i, maximum(score, record))
        for voxel in range(first, last):
            best[voxel] = chosen[voxels[voxel, 1] * row + voxels[voxel, 2]]
        first = last
