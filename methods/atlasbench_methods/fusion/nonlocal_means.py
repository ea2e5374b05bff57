"""Non-local patch fusion (Coupé et al. 2011)."""

import numpy as np
from pydantic import Field

from atlasbench_methods.fusion.blocks import Block, fused_in_blocks
from atlasbench_methods.fusion.patches import VARIANCE_FLOOR, PatchParams, Search
from atlasbench_registry import Case, Floats, Labels, Needs, Probabilistic, Probabilities, Ranking
from atlasbench_registry.kernels import kernel

_BLOCK_SIDE = 16
_NONE = 1e30


class NonLocalParams(PatchParams):
    preselection: float = Field(0.95, ge=0, le=1)
    """A patch votes only if its mean and deviation are this similar to the target's."""
    bandwidth: float = Field(1.0, gt=0)
    """Scales the nearest patch's distance into the bandwidth of the weights."""


class NonLocalFusion(Probabilistic):
    """Every similar patch in a search window votes, weighted by its distance."""

    name = "pbm"
    source = "Coupé et al. 2011, NeuroImage 54(2)"
    needs = Needs(atlases="deformable")
    params: NonLocalParams

    def predict_probabilities(self, case: Case) -> Probabilities:
        # Preselection compares means by their ratio, so it counts them from the darkest value.
        black = float(case.image.min()) - 0.01

        def fuse(block: Block) -> Ranking:
            search = Search(case, block, self.params)
            target, atlases = search.target, search.atlases
            means, deviations = atlases.mean, atlases.deviation
            tally = _tally(
                search.mean_products(),
                target.mean[*block.voxels.T],
                target.deviation[*block.voxels.T],
                means.reshape(len(means), -1),
                deviations.reshape(len(means), -1),
                search.labels.reshape(len(means), -1),
                *search.flat_positions(),
                black,
                self.params.preselection,
                self.params.bandwidth,
                self.task.classes,
            )
            return Ranking.of(tally / tally.sum(1, keepdims=True))

        return fused_in_blocks(case.atlases.labels, _BLOCK_SIDE, fuse)


@kernel
def _tally(
    distances: Floats,
    own_mean: Floats,
    own_deviation: Floats,
    means: Floats,
    deviations: Floats,
    labels: Labels,
    voxels: Labels,
    offsets: Labels,
    black: float,
    preselection: float,
    bandwidth: float,
    classes: int,
) -> Floats:
    """`distances` comes in holding mean products. Where no patch is preselected, all vote."""
    nearest = np.full((2, len(voxels)), _NONE)
    selected = np.empty(distances.shape, np.bool_)
    for atlas, offset in np.ndindex(distances.shape[:2]):
        for voxel in range(len(voxels)):
            at = np.uint64(voxels[voxel] + offsets[offset])
            m, n, s, t = (
                own_mean[voxel],
                means[atlas, at],
                own_deviation[voxel],
                deviations[atlas, at],
            )
            squares = m * m + s * s + n * n + t * t - 2 * VARIANCE_FLOOR
            distance = max(squares - 2 * distances[atlas, offset, voxel], 0)
            a, b = m - black, n - black
            similar = 4 * a * b * s * t > preselection * (a * a + b * b) * (s * s + t * t)
            distances[atlas, offset, voxel], selected[atlas, offset, voxel] = distance, similar
            nearest[0, voxel] = min(nearest[0, voxel], distance)
            nearest[1, voxel] = min(nearest[1, voxel], distance if similar else _NONE)
    tally = np.zeros((len(voxels), classes))
    for atlas, offset in np.ndindex(distances.shape[:2]):
        for voxel in range(len(voxels)):
            any_selected = nearest[1, voxel] < _NONE
            if selected[atlas, offset, voxel] or not any_selected:
                least = nearest[int(any_selected), voxel]
                # Relative to the nearest patch's weight, which cannot then underflow.
                excess = (distances[atlas, offset, voxel] - least) / (bandwidth * least + 1e-6)
                tally[voxel, labels[atlas, voxels[voxel] + offsets[offset]]] += np.exp(-excess)
    return tally
