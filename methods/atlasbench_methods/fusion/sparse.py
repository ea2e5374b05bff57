"""Sparse patch fusion (Zhang et al. 2012)."""

import numpy as np
from numpy import float32
from pydantic import Field, PositiveInt

from atlasbench_methods.fusion.blocks import Block, fused_in_blocks
from atlasbench_methods.fusion.patches import PatchParams, Search, normalised_patch
from atlasbench_registry import Case, Floats, Labels, Needs, Probabilistic, Probabilities, Ranking
from atlasbench_registry.filters import Taps
from atlasbench_registry.kernels import kernel
from atlasbench_registry.tallies import tallied

_BLOCK_SIDE = 14
_MOST_SWEEPS = 1000
_TOLERANCE = 1e-5


class SparseParams(PatchParams):
    sparsity: float = Field(0.1, ge=0, lt=1)
    """λ of the lasso, for patches of mean 0 and unit length."""
    candidates: PositiveInt = 200
    """The dictionary holds this many patches of the search window, the best correlated."""


class SparseFusion(Probabilistic):
    """Rebuilds the target patch from few atlas patches, which vote with their coefficients."""

    name = "spbm"
    source = "Zhang et al. 2012, MBIA workshop"
    needs = Needs(atlases="deformable")
    params: SparseParams

    def predict_probabilities(self, case: Case) -> Probabilities:
        def fuse(block: Block) -> Ranking:
            search = Search(case, block, self.params)
            target, atlases = search.target, search.atlases
            atlas, offset = _best_correlated(search, self.params.candidates)
            corners = block.voxels[:, None] + search.offsets[offset]
            weights = _sparse_weights(
                (target.values, target.mean, target.deviation),
                (atlases.values, atlases.mean, atlases.deviation),
                *(block.voxels, atlas, corners, search.taps, self.params.sparsity),
            )
            # A blank patch needs no atlas patch to rebuild it, and takes the plain vote.
            plain = np.stack([labels[block.where] for labels in case.atlases.labels])
            says = np.broadcast_to(~weights.any(1), plain.shape)
            return tallied(np.r_[search.labels[atlas.T, *corners.T], plain], np.r_[weights.T, says])

        return fused_in_blocks(case.atlases.labels, _BLOCK_SIDE, fuse)


def _best_correlated(search: Search, count: int) -> tuple[Labels, Labels]:
    """The atlas and the offset, each (voxels, count), of the patches in each dictionary."""
    scores, (voxels, offsets) = search.mean_products(), search.flat_positions()
    at, own_mean = offsets[:, None] + voxels, search.target.mean[*search.voxels.T]
    for score, mean, deviation in zip(
        scores, search.atlases.mean, search.atlases.deviation, strict=True
    ):
        score -= own_mean * mean.take(at)
        score /= -deviation.take(at)
    by_voxel = np.ascontiguousarray(scores.reshape(-1, len(voxels)).T)
    count = min(count, by_voxel.shape[1])
    atlas, offset = np.divmod(np.sort(by_voxel.argpartition(count - 1)[:, :count]), len(offsets))
    return atlas, offset


@kernel
def _sparse_weights(
    target: tuple[Floats, Floats, Floats],
    atlases: tuple[Floats, Floats, Floats],
    voxels: Labels,
    sources: Labels,
    corners: Labels,
    taps: Taps,
    sparsity: float,
) -> Floats:
    count, size = sources.shape[1], len(taps) ** 3
    own, dictionary = np.empty(size, float32), np.empty((count, size), float32)
    length = float32(np.sqrt(size))
    weights = np.zeros(sources.shape)
    for voxel in range(len(voxels)):
        x, y, z = voxels[voxel]
        normalised_patch(
            target[0], x, y, z, target[1][x, y, z], target[2][x, y, z] * length, taps, own
        )
        for atom in range(count):
            i, (x, y, z) = sources[voxel, atom], corners[voxel, atom]
            mean, deviation = atlases[1][i, x, y, z], atlases[2][i, x, y, z] * length
            normalised_patch(atlases[0][i], x, y, z, mean, deviation, taps, dictionary[atom])
        nonnegative_lasso(dictionary, own, sparsity, weights[voxel])
    return weights


@kernel
def nonnegative_lasso(dictionary: Floats, signal: Floats, sparsity: float, weights: Floats) -> None:
    """Minimise ½‖signal − weights·dictionary‖² + sparsity·Σ weights over weights ≥ 0, from 0.

    Coordinate descent. An atom joins only when no other promises more, so few rows of the Gram
    matrix are ever computed.
    """
    count = len(dictionary)
    slack = _dot_products(dictionary, signal) - sparsity
    gram = np.empty((count, count))
    active, joined = np.empty(count, np.int64), 0
    waiting = np.ones(count, np.bool_)
    for _ in range(_MOST_SWEEPS):
        best, promise = -1, _TOLERANCE
        for atom in range(count):
            if waiting[atom] and slack[atom] > promise:
                best, promise = atom, slack[atom]
        if best >= 0:
            gram[joined] = _dot_products(dictionary, dictionary[best])
            active[joined], waiting[best] = best, False
            joined += 1
        moved = 0.0
        for row in range(joined):
            atom = active[row]
            change = max(slack[atom] / gram[row, atom], -weights[atom])
            if change != 0:
                weights[atom] += change
                for other in range(count):
                    slack[other] -= change * gram[row, other]
                moved = max(moved, abs(change))
        if best < 0 and moved < _TOLERANCE:
            return


@kernel
def _dot_products(rows: Floats, vector: Floats) -> Floats:
    products = np.empty(len(rows))
    for row in range(len(rows)):
        total = float32(0)
        for k in range(len(vector)):
            total += rows[row, k] * vector[k]
        products[row] = total
    return products
