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
# Loops run to a multiple of this, because a scalar tail costs as much as many vectors.
_LANES = 64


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
            _mean_products(self.target.values, atlas, self.offsets, self.taps, self.voxels, out)
        return products


def window_offsets(reach: int) -> Labels:
    """The (n, 3) positions in a search window, counted from its corner."""
    return np.ascontiguousarray(np.indices((2 * reach + 1,) * 3).reshape(3, -1).T)


@kernel
def _flattened(volume: Floats, row: int) -> Floats:
    """With rows padded to `row`, any offset is one flat shift. The slack lets loops overrun."""
    nx, ny, nz = volume.shape
    flat = np.zeros(nx * ny * row + 2 * _LANES, float32)
    for x in range(nx):
        for y in range(ny):
            for z in range(nz):
                flat[index((x * ny + y) * row + z)] = volume[x, y, z]
    return flat


@inlined
def _whole_vectors(count: int) -> int:
    return (count + _LANES - 1) // _LANES * _LANES


@inlined
def _sum_across_x_and_y(
    target: Floats,
    atlas: Floats,
    starts: tuple[int, int],
    planes: tuple[int, int],
    row: int,
    taps: Taps,
    summed: Floats,
    out: Floats,
) -> None:
    """Box sums of the product along two axes. Each pair is the target's, then the atlas's."""
    for i in range(_whole_vectors(planes[0])):
        total = float32(0)
        for tap in range(len(taps)):
            own = target[index(starts[0] + tap * planes[0] + i)]
            total += own * atlas[index(starts[1] + tap * planes[1] + i)]
        summed[i] = total
    for i in range(_whole_vectors(planes[0] - (len(taps) - 1) * row)):
        total = float32(0)
        for tap in range(len(taps)):
            total += summed[index(i + tap * row)]
        out[i] = total


@kernel
def _mean_products(
    target: Floats, atlas: Floats, offsets: Labels, taps: Taps, voxels: Labels, out: Floats
) -> None:
    _, tall, row = atlas.shape
    planes, own, other = (
        (target.shape[1] * row, tall * row),
        _flattened(target, row),
        _flattened(atlas, row),
    )
    summed, columns = np.zeros(planes[0] + _LANES, float32), np.zeros(planes[0] + _LANES, float32)
    for offset in range(len(offsets)):
        shift, current = (
            (offsets[offset, 0] * tall + offsets[offset, 1]) * row + offsets[offset, 2],
            -1,
        )
        for voxel in range(len(voxels)):
            x, y, z = voxels[voxel, 0], voxels[voxel, 1], voxels[voxel, 2]
            if x != current:
                starts, current = (x * planes[0], x * planes[1] + shift), x
                _sum_across_x_and_y(own, other, starts, planes, row, taps, summed, columns)
            total = float32(0)
            for tap in range(len(taps)):
                total += columns[index(y * row + z + tap)]
            out[offset, voxel] = total * taps[0] ** 3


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
