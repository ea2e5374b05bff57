"""Joint label fusion (Wang et al. 2013)."""

import numpy as np
from numpy import float32
from numpy import uint64 as index
from pydantic import Field

from atlasbench_methods.fusion.blocks import Block, for_each_block
from atlasbench_methods.fusion.patches import PatchParams, Search, normalised_patch, window_offsets
from atlasbench_methods.fusion.voting import disputed
from atlasbench_registry import Case, Floats, Labels, Method, Needs
from atlasbench_registry.filters import Taps
from atlasbench_registry.kernels import in_slabs, inlined, kernel

_BLOCK_SIDE = 48


class JointParams(PatchParams):
    beta: float = Field(2.0, gt=0, le=8)
    """The power of each entry of the matrix of pairwise errors."""
    ridge: float = Field(0.1, gt=0)
    """Added to that matrix's diagonal."""


class JointLabelFusion(Method):
    """Weighs atlases together, so that those which err alike share one vote."""

    name = "jlf"
    source = "Wang et al. 2013, IEEE TPAMI 35(3)"
    needs = Needs(atlases="deformable")
    params: JointParams

    def predict(self, case: Case) -> Labels:
        params, labels = self.params, case.atlases.labels
        where = disputed(labels)
        voxels = np.argwhere(where)
        rows = np.full(where.shape, -1, np.int32)
        rows[where] = np.arange(len(voxels))
        weights = np.empty((len(voxels), len(labels)), float32)
        choices = np.empty(weights.shape, np.int16)

        def weigh(block: Block) -> None:
            search, own = Search(case, block, params), rows[block.where]
            choices[own] = best = search.best_offsets()
            target, atlases = search.target, search.atlases
            weights[own] = _joint_weights(
                (target.values, target.mean, target.deviation),
                (atlases.values, atlases.mean, atlases.deviation),
                *(block.voxels, search.offsets, best, search.taps, params.beta, params.ridge),
            )

        for_each_block(where, _BLOCK_SIDE, weigh)
        reach = params.search_radius
        padded = np.pad(labels, [(0, 0), *[(reach, reach)] * 3], "edge")
        shifts = np.ravel_multi_index(tuple(window_offsets(reach).T), padded.shape[1:])
        fused: Labels = labels[0].copy()
        voting = np.ascontiguousarray(voxels), rows, weights, shifts.astype(np.int32)[choices]
        classes = self.task.classes
        in_slabs(_vote, len(voxels), *voting, padded, params.patch_radius, classes, fused)
        return fused


@kernel
def _joint_weights(
    target: tuple[Floats, Floats, Floats],
    atlases: tuple[Floats, Floats, Floats],
    voxels: Labels,
    offsets: Labels,
    best: Labels,
    taps: Taps,
    beta: float,
    ridge: float,
) -> Floats:
    """w ∝ (M + ridge·I)⁻¹·1, where M[i, j] = mean(|target − atlas i|·|target − atlas j|)^β."""
    count, size = best.shape[1], len(taps) ** 3
    # Zeros up to a whole number of vectors spare the dot products a scalar tail.
    width = (size + 63) // 64 * 64
    own, errors = np.zeros(width, float32), np.zeros((count, width), float32)
    matrix, solution = np.empty((count, count)), np.empty(count)
    weights = np.empty(best.shape, float32)
    for voxel in range(len(voxels)):
        x, y, z = voxels[voxel, 0], voxels[voxel, 1], voxels[voxel, 2]
        normalised_patch(target[0], x, y, z, target[1][x, y, z], target[2][x, y, z], taps, own)
        for i in range(count):
            offset = best[voxel, i]
            a, b, c = x + offsets[offset, 0], y + offsets[offset, 1], z + offsets[offset, 2]
            mean, deviation = atlases[1][i, a, b, c], atlases[2][i, a, b, c]
            normalised_patch(atlases[0][i], a, b, c, mean, deviation, taps, errors[i])
            for k in range(width):
                errors[i, k] = abs(errors[i, k] - own[k])
            for j in range(i + 1):
                total = float32(0)
                for k in range(width):
                    total += errors[i, k] * errors[j, k]
                matrix[i, j] = total / size
        if beta == 2:
            matrix *= matrix
        else:
            for i in range(count):
                for j in range(i + 1):
                    matrix[i, j] **= beta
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
    rows: Labels,
    weights: Floats,
    shifts: Labels,
    labels: Labels,
    radius: int,
    classes: int,
    fused: Labels,
) -> None:
    """Each matched patch votes with all its labels, so a voxel hears every patch that covers it."""
    count, _, ny, nz = labels.shape
    flat, volume = labels.ravel(), labels[0].size
    # A tally for each atlas, so that successive additions do not wait for each other.
    tally = np.empty((count, classes), float32)
    for voxel in range(start, stop):
        x, y, z = voxels[voxel, 0], voxels[voxel, 1], voxels[voxel, 2]
        base = (x * ny + y) * nz + z
        tally[:] = 0
        for i in range(max(x - radius, 0), min(x + radius + 1, rows.shape[0])):
            for j in range(max(y - radius, 0), min(y + radius + 1, rows.shape[1])):
                for k in range(max(z - radius, 0), min(z + radius + 1, rows.shape[2])):
                    row = rows[i, j, k]
                    if row >= 0:
                        for atlas in range(count):
                            vote = flat[index(atlas * volume + base + shifts[index(row), atlas])]
                            tally[atlas, index(vote)] += weights[index(row), atlas]
        for atlas in range(1, count):
            for label in range(classes):
                tally[0, label] += tally[atlas, label]
        fused[x, y, z] = tally[0].argmax()
