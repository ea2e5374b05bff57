"""Votes in which every atlas counts the same."""

import numpy as np

from atlasbench_registry import Case, Labels, Method, Needs
from atlasbench_registry.kernels import in_slabs, kernel


class MajorityVote(Method):
    """One vote an atlas. A tie goes to the lowest label."""

    name = "majority-vote"
    needs = Needs(atlases="deformable", atlas_images=False)

    def predict(self, case: Case) -> Labels:
        return majority(case.atlases.labels)


def majority(labels: Labels) -> Labels:
    """Fuse (atlases, x, y, z) classes into (x, y, z)."""
    votes = np.ascontiguousarray(labels).reshape(len(labels), -1)
    fused = np.empty_like(votes[0])
    in_slabs(_count_votes, len(fused), votes, int(votes.max()) + 1, fused)
    return fused.reshape(labels.shape[1:])


@kernel
def _count_votes(start: int, stop: int, votes: Labels, classes: int, fused: Labels) -> None:
    tally = np.zeros(classes, np.int32)
    for voxel in range(start, stop):
        best = votes[0, voxel]
        for atlas in range(len(votes)):
            vote = votes[atlas, voxel]
            tally[vote] += 1
            if tally[vote] > tally[best] or (tally[vote] == tally[best] and vote < best):
                best = vote
        fused[voxel] = best
        for atlas in range(len(votes)):
            tally[votes[atlas, voxel]] = 0
