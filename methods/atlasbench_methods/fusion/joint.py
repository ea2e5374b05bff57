"""Joint label fusion (Wang et al. 2013)."""

import math
from typing import Literal

import numpy as np
from numpy import float32
from numpy import uint64 as index
from numpy.typing import NDArray
from pydantic import Field

from atlasbench_methods.fusion.best_patches import best_shifts, cut_block, patch_moments
from atlasbench_methods.fusion.blocks import Block, for_each_block
from atlasbench_methods.fusion.patches import PatchParams, window_offsets
from atlasbench_methods.fusion.voting import disputed
from atlasbench_registry import Case, Floats, Labels, Needs, Probabilistic, Probabilities, Ranking
from atlasbench_registry.filters import Taps, box
from atlasbench_registry.kernels import in_slabs, inlined, kernel
from atlasbench_registry.lanes import (
    LANES,
    absolute,
    filled,
    load,
    maximum,
    store,
    total,
)
from atlasbench_registry.tallies import enter

_BLOCK_SIDE = 40


class JointParams(PatchParams):
    patch_radius: int = Field(2, ge=1, le=7)
    search_radius: int = Field(1, ge=0, le=7)
    beta: float = Field(2.0, gt=0, le=8)
    """The power of each entry of the matrix of pairwise errors."""
    ridge: float = Field(0.1, gt=0)
    """Added to that matrix's diagonal."""
    stride: Literal[1, 2] = 2
    """Patches are centred on every this many voxels along each axis. Wang et al. use 1."""


class JointLabelFusion(Probabilistic):
    """Weighs atlases together, so that those which err alike share one vote."""

    name = "jlf"
    source = "Wang et al. 2013, IEEE TPAMI 35(3)"
    needs = Needs(atlases="deformable")
    params: JointParams

    def predict_probabilities(self, case: Case) -> Probabilities:
        params, labels = self.params, case.atlases.labels
        where, stride = disputed(labels), params.stride
        lattice = (slice(None, None, stride),) * 3
        centres = np.zeros(where.shape, bool)
        centres[lattice] = _near(where, stride)
        rows = np.full(centres[lattice].shape, -1, np.int32)
        rows[centres[lattice]] = np.arange(count := np.count_nonzero(centres))
        weights = np.empty((count, len(labels)), float32)
        choices = np.empty(weights.shape, np.int16)

        def weigh(block: Block) -> None:
            own = rows[*(axis // stride for axis in block.where)]
            choices[own], weights[own] = _matched_and_weighed(case, block, params)

        for_each_block(centres, _BLOCK_SIDE, weigh)
        reach = params.search_radius
        padded = np.empty((len(labels), *np.add(where.shape, 2 * reach)), labels.dtype)

        def pad(start: int, stop: int) -> None:
            for atlas in range(start, stop):
                padded[atlas] = np.pad(labels[atlas], reach, "edge")

        in_slabs(pad, len(labels))
        shifts = np.ravel_multi_index(tuple(window_offsets(reach).T), padded.shape[1:])
        voxels = np.flatnonzero(where)
        found = Ranking.blank(len(voxels))
        kind = np.min_scalar_type(max(padded.size, 2**16))
        places = shifts.astype(kind)[choices] + np.arange(0, padded.size, padded[0].size, kind)
        voting = voxels, where.shape, rows, stride, weights, places, padded
        in_slabs(_vote, len(voxels), *voting, params.patch_radius, self.task.classes, *found)
        return Probabilities.over(labels[0], voxels, found)


def _near(where: NDArray[np.bool_], stride: int) -> NDArray[np.bool_]:
    """For each point of the lattice, whether a marked voxel lies within `stride - 1` of it."""
    for axis in range(3):
        given = np.moveaxis(where, axis, 0)
        near = given[::stride].copy()
        for step in range(1, stride):
            after = given[step::stride]
            near[: len(after)] |= after
            near[1:] |= after[: len(near) - 1]
        where = np.moveaxis(near, 0, axis)
    return where


def _matched_and_weighed(case: Case, block: Block, params: JointParams) -> tuple[Labels, Floats]:
    """(voxels, atlases): where in its search window each atlas's best patch is, and its weight."""
    radius, reach, images = params.patch_radius, params.search_radius, case.atlases.images
    count, rows, row = (block.shape + 2 * (radius + reach)).tolist()
    shape, taps = (count, rows, -(-row // LANES) * LANES), box(radius)
    # Values, means and scales of each atlas, and last of the target. The slack lets loops overrun.
    patches = np.zeros((len(images) + 1, 3, math.prod(shape) + 4 * LANES), float32)
    margins = [radius + reach] * len(images) + [radius]
    for image, margin, (values, mean, scale) in zip(
        [*images, case.image], margins, patches, strict=True
    ):
        cut_block(np.ascontiguousarray(image, float32), block.corner - margin, shape, values)
        patch_moments(values, shape, taps, mean, scale)
    best = np.empty((len(images), len(block.voxels)), np.int16)
    target, target_mean, _ = patches[-1]
    search = shape, block.voxels, params.stride, taps, box(reach)
    for (values, mean, scale), own in zip(patches[:-1], best, strict=True):
        best_shifts(target, target_mean, values, mean, scale, *search, own)
    strides = np.array([rows * shape[2], shape[2], 1])
    starts = block.voxels @ strides
    matches = (window_offsets(reach) @ strides)[best.T] + starts[:, None]
    corners = np.ascontiguousarray(np.c_[matches, starts])
    return best.T, _joint_weights(patches, corners, shape, taps, params.beta, params.ridge)


@inlined
def _normalised_patch(
    patches: Floats,
    scan: int,
    corner: int,
    shape: tuple[int, int, int],
    taps: Taps,
    out: Floats,
    at: int,
) -> None:
    """Write a patch with mean 0 and deviation 1, then zeros. A row overwrites the last's tail."""
    side, first = len(taps), 3 * scan * patches.shape[2] + corner
    mean, scale = patches[scan, 1, corner], patches[scan, 2, corner]
    for i in range(side):
        for j in range(side):
            for k in range(0, side, LANES):
                value = load(patches, first + (i * shape[1] + j) * shape[2] + k)
                store(out, at + (i * side + j) * side + k, (value - mean) * scale)
    store(out, at + side**3, filled(0.0))


@kernel
def _joint_weights(
    patches: Floats,
    corners: Labels,
    shape: tuple[int, int, int],
    taps: Taps,
    beta: float,
    ridge: float,
) -> Floats:
    """w ∝ (M + ridge·I)⁻¹·1, where M[i, j] = mean(|target − atlas i|·|target − atlas j|)^β."""
    count, size = len(patches) - 1, len(taps) ** 3
    width = (size // LANES + 2) * LANES
    # Rows and columns to spare, so that four products are always summed together.
    errors, matrix = np.zeros((count + 4) * width, float32), np.empty((count, count + 3))
    solution, weights = np.empty(count), np.empty((len(corners), count), float32)
    for voxel in range(len(corners)):
        for scan in range(count + 1):
            _normalised_patch(
                patches, scan, corners[voxel, scan], shape, taps, errors, scan * width
            )
        for i in range(count):
            for k in range(0, size, LANES):
                error = load(errors, i * width + k) - load(errors, count * width + k)
                store(errors, i * width + k, absolute(error))
            for j in range(0, i + 1, 4):
                a = b = c = d = filled(0.0)
                for k in range(0, size, LANES):
                    error, at = load(errors, i * width + k), j * width + k
                    a, b = a + error * load(errors, at), b + error * load(errors, at + width)
                    c += error * load(errors, at + 2 * width)
                    d += error * load(errors, at + 3 * width)
                matrix[i, j], matrix[i, j + 1] = total(a), total(b)
                matrix[i, j + 2], matrix[i, j + 3] = total(c), total(d)
            for j in range(i + 1):
                mean = matrix[i, j] / size
                matrix[i, j] = mean * mean if beta == 2 else mean**beta
        _solve_for_ones(matrix, ridge, solution)
        scale = 1 / solution.sum()
        for i in range(count):
            weights[voxel, i] = solution[i] * scale
    return weights


@inlined
def _solve_for_ones(matrix: Floats, ridge: float, solution: Floats) -> None:
    """Symmetric elimination on the lower triangle; a call to LAPACK costs more at this size."""
    count = len(solution)
    for i in range(count):
        matrix[i, i] += ridge
        solution[i] = 1
    for k in range(count):
        inverse = 1 / matrix[k, k]
        for i in range(k + 1, count):
            matrix[k, i] = matrix[i, k] * inverse
            solution[i] -= matrix[k, i] * solution[k]
            for j in range(k + 1, i + 1):
                matrix[index(i), index(j)] -= matrix[i, k] * matrix[index(k), index(j)]
    for k in range(count - 1, -1, -1):
        total = solution[k] / matrix[k, k]
        for i in range(k + 1, count):
            total -= matrix[index(k), index(i)] * solution[index(i)]
        solution[k] = total


@kernel
def _vote(
    start: int,
    stop: int,
    voxels: Labels,
    shape: tuple[int, int, int],
    rows: Labels,
    stride: int,
    weights: Floats,
    places: Labels,
    labels: Labels,
    radius: int,
    classes: int,
    likeliest: Labels,
    shares: Floats,
) -> None:
    """Each matched patch votes with all its labels, so a voxel hears every patch that covers it.

    Weights may be negative. A probability is a class's share of the tallies that are not.
    """
    count, _, ny, nz = labels.shape
    flat, starts, says = labels.ravel(), places.ravel(), weights.ravel()
    # Several tallies, so that successive additions do not wait for each other.
    width = (classes + LANES - 1) // LANES * LANES
    tally, joint = np.zeros(4 * width, float32), np.empty(LANES, float32)
    parts = (np.arange(count) % 4 * width).astype(np.uint64)
    for voxel in range(start, stop):
        line, z = divmod(voxels[voxel], shape[2])
        x, y = divmod(line, shape[1])
        base = index((x * ny + y) * nz + z)
        xs, ys = (
            _covering(x, radius, stride, rows.shape[0]),
            _covering(y, radius, stride, rows.shape[1]),
        )
        zs = _covering(z, radius, stride, rows.shape[2])
        for i in range(*xs):
            for j in range(*ys):
                for k in range(*zs):
                    row = rows[index(i), index(j), index(k)]
                    if row >= 0:
                        first = index(row * count)
                        for atlas in range(index(count)):
                            vote = flat[base + starts[first + atlas]]
                            tally[parts[atlas] + index(vote)] += says[first + atlas]
        whole = float32(0)
        for at in range(0, width, LANES):
            sums = filled(0.0)
            for other in range(at, 4 * width, width):
                sums += load(tally, other)
                store(tally, other, filled(0.0))
            part = total(maximum(sums, 0.0))
            if part > 0:
                whole += part
                store(joint, 0, sums)
                for lane in range(LANES):
                    if joint[lane] > 0:
                        enter(likeliest, shares, voxel, at + lane, joint[lane])
        for place in range(shares.shape[1]):
            shares[voxel, place] /= whole


@inlined
def _covering(position: int, radius: int, stride: int, count: int) -> tuple[int, int]:
    """The range of the lattice's points whose patches hold a position."""
    return (max(position - radius, 0) + stride - 1) // stride, min(
        (position + radius) // stride + 1, count
    )
