"""Compares target patches with every atlas patch in a search window.

For one offset, the products of all patches are one box filter of target × shifted atlas, so the
cost does not grow with the patch's volume.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32
from numpy import uint64 as index
from pydantic import Field

from atlasbench_methods.fusion.blocks import Block
from atlasbench_registry import Case, Floats, Labels, Params
from atlasbench_registry.filters import Taps, box, filtered
from atlasbench_registry.kernels import inlined, kernel

VARIANCE_FLOOR = 1e-4
# Among patches that match equally, as in blank background, this favours the nearest.
DISTANCE_PENALTY = 1e-4


class PatchParams(Params):
    patch_radius: int = Field(3, ge=1, le=7)
    """A patch is 2r+1 voxels a side."""
    search_radius: int = Field(3, ge=0, le=7)
    """The search window is 2r+1 voxels a side."""


@dataclass(frozen=True)
class Patches:
    """All patches of (..., x, y, z) `values`, each indexed by its lowest corner."""

    values: Floats
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, values: Floats, radius: int) -> "Patches":
        inner = slice(radius, -radius)
        mean, square = (
            filtered(v, [box(radius)] * 3)[..., inner, inner, inner]
            for v in (values, values * values)
        )
        deviation = np.sqrt(np.maximum(square - mean * mean, 0) + float32(VARIANCE_FLOOR))
        return cls(values, np.ascontiguousarray(mean), deviation)


class Search:
    """The patches of one block. Target voxel `v` meets the atlas patches at `v + offsets`."""

    def __init__(self, case: Case, block: Block, params: PatchParams) -> None:
        radius, reach = params.patch_radius, params.search_radius
        self.voxels, self.taps = block.voxels, box(radius)
        self.target = Patches.of(block.cut(case.image, radius), radius)
        self.atlases = Patches.of(block.cut(case.atlases.images, radius + reach), radius)
        self.labels = block.cut(case.atlases.labels, reach)
        self.offsets = window_offsets(reach)

    def flat_positions(self) -> tuple[Labels, Labels]:
        """Voxels and offsets as flat indices into one atlas's `labels`, `mean` or `deviation`."""
        _, _, ny, nz = self.labels.shape
        strides = np.array([ny * nz, nz, 1])
        return self.voxels @ strides, self.offsets @ strides

    def mean_products(self) -> Floats:
        """(atlases, offsets, voxels): the mean over a patch of target × atlas."""
        products = np.empty((len(self.labels), len(self.offsets), len(self.voxels)), float32)
        for atlas, out in zip(self.atlases.values, products, strict=True):
            _mean_products(self.target.values, atlas, self.taps, self.voxels, out)
        return products

    def best_offsets(self) -> Labels:
        """(voxels, atlases): which of `offsets` holds each atlas's best correlated patch."""
        target, atlases = self.target, self.atlases
        best = [
            _best_offsets(target.values, target.mean, values, mean, 1 / deviation, self.taps)[
                *self.voxels.T
            ]
            for values, mean, deviation in zip(
                atlases.values, atlases.mean, atlases.deviation, strict=True
            )
        ]
        return np.stack(best, 1)


def window_offsets(reach: int) -> Labels:
    """The (n, 3) positions in a search window, counted from its corner."""
    return np.ascontiguousarray(np.indices((2 * reach + 1,) * 3).reshape(3, -1).T)


@kernel
def _shift(source: Floats, dy: int, dz: int, ny: int, nz: int, out: Floats) -> None:
    """Copy `source[:, dy:dy+ny, dz:dz+nz]` into the corner of `out`."""
    for x in range(len(source)):
        for y in range(ny):
            row, copy = source[x, y + dy], out[x, y]
            for z in range(nz):
                copy[z] = row[index(z + dz)]


@inlined
def _sum_across_x_and_y(
    target: Floats, atlas: Floats, plane: int, row: int, taps: Taps, summed: Floats, out: Floats
) -> None:
    """Box sums of the product along two axes, for the flat planes at the front of both."""
    for i in range(plane):
        total = float32(0)
        for tap in range(len(taps)):
            total += target[index(i + tap * plane)] * atlas[index(i + tap * plane)]
        summed[i] = total
    for i in range(plane - (len(taps) - 1) * row):
        total = float32(0)
        for tap in range(len(taps)):
            total += summed[index(i + tap * row)]
        out[i] = total


@kernel
def _mean_products(target: Floats, atlas: Floats, taps: Taps, voxels: Labels, out: Floats) -> None:
    _, ny, row = target.shape
    plane, side = ny * row, len(atlas) - len(target) + 1
    shifted = np.empty((len(atlas), ny, row), float32)
    summed, columns = np.empty(plane, float32), np.empty(plane, float32)
    for dy in range(side):
        for dz in range(side):
            _shift(atlas, dy, dz, ny, row, shifted)
            for dx in range(side):
                offset, current = (dx * side + dy) * side + dz, -1
                for voxel in range(len(voxels)):
                    x, y, z = voxels[voxel, 0], voxels[voxel, 1], voxels[voxel, 2]
                    if x != current:
                        first, second = target[x:].ravel(), shifted[x + dx :].ravel()
                        _sum_across_x_and_y(first, second, plane, row, taps, summed, columns)
                        current = x
                    total = float32(0)
                    for tap in range(len(taps)):
                        total += columns[index(y * row + z + tap)]
                    out[offset, voxel] = total * taps[0] ** 3


@kernel
def _best_offsets(
    target: Floats, target_mean: Floats, atlas: Floats, mean: Floats, scale: Floats, taps: Taps
) -> Labels:
    """Maximises covariance × `scale`. Rows keep the target's length, so that planes stay flat."""
    nx, ny, nz = target_mean.shape
    _, tall, row = target.shape
    plane, side, share = tall * row, len(atlas) - len(target) + 1, taps[0] ** 3
    shifted = np.empty((len(atlas), tall, row), float32)
    means, scales = np.zeros((len(mean), ny, row), float32), np.zeros((len(mean), ny, row), float32)
    own_means = np.zeros((nx, ny, row), float32)
    _shift(target_mean, 0, 0, ny, nz, own_means)
    summed, columns = np.empty(plane, float32), np.zeros(plane, float32)
    scores, best = np.full((nx, ny * row), -1e30, float32), np.zeros((nx, ny * row), np.int32)
    for dy in range(side):
        for dz in range(side):
            _shift(atlas, dy, dz, tall, row, shifted)
            _shift(mean, dy, dz, ny, nz, means)
            _shift(scale, dy, dz, ny, nz, scales)
            for x in range(nx):
                own_mean, top, chosen = own_means[x].ravel(), scores[x], best[x]
                for dx in range(side):
                    first, second = target[x:].ravel(), shifted[x + dx :].ravel()
                    _sum_across_x_and_y(first, second, plane, row, taps, summed, columns)
                    away = (dx - side // 2) ** 2 + (dy - side // 2) ** 2 + (dz - side // 2) ** 2
                    penalty = float32(DISTANCE_PENALTY * away)
                    offset = np.int32((dx * side + dy) * side + dz)
                    its_mean, its_scale = means[x + dx].ravel(), scales[x + dx].ravel()
                    for i in range(ny * row):
                        total = float32(0)
                        for tap in range(len(taps)):
                            total += columns[index(i + tap)]
                        score = (total * share - own_mean[i] * its_mean[i]) * its_scale[i] - penalty
                        chosen[i] = offset if score > top[i] else chosen[i]
                        top[i] = max(score, top[i])
    return best.reshape(nx, ny, row)


@kernel
def normalised_patch(
    values: Floats,
    x: int,
    y: int,
    z: int,
    mean: float32,
    deviation: float32,
    taps: Taps,
    out: Floats,
) -> None:
    """Write the patch with this lowest corner to flat `out`, with mean 0 and deviation 1."""
    side, scale = len(taps), float32(1) / deviation
    for i in range(side):
        for j in range(side):
            for k in range(len(taps)):
                value = values[index(x + i), index(y + j), index(z + k)]
                out[index((i * side + j) * side + k)] = (value - mean) * scale
