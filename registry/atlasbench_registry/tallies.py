"""Counts weighted votes into each voxel's likeliest classes."""

import numpy as np

from atlasbench_registry.kernels import in_slabs, inlined, kernel
from atlasbench_registry.probabilities import LIKELIEST, Ranking
from atlasbench_registry.values import Floats, Labels


def tallied(votes: Labels, weights: Floats | None = None) -> Ranking:
    """From (voters, voxels) classes and weights. A tie goes to the lowest class."""
    found = Ranking.blank(votes.shape[1])
    weights = np.ones((len(votes), 1), np.float32) if weights is None else weights
    given = np.ascontiguousarray(votes), np.ascontiguousarray(weights, np.float32)
    in_slabs(_tally, votes.shape[1], *given, int(votes.max(initial=0)) + 1, *found)
    return found


@inlined
def enter(classes: Labels, shares: Floats, voxel: int, label: int, share: np.float32) -> None:
    """Put a class in its place in a voxel's ranking, if it has one there."""
    for place in range(LIKELIEST - 1, -1, -1):
        other = shares[voxel, place]
        if share < other or (share == other and label > classes[voxel, place]):
            break
        if place < LIKELIEST - 1:
            classes[voxel, place + 1], shares[voxel, place + 1] = classes[voxel, place], other
        classes[voxel, place], shares[voxel, place] = label, share


@kernel
def _tally(
    start: int,
    stop: int,
    votes: Labels,
    weights: Floats,
    count: int,
    classes: Labels,
    shares: Floats,
) -> None:
    tally = np.zeros(count, np.float32)
    for voxel in range(start, stop):
        column, total = min(voxel, weights.shape[1] - 1), np.float32(0)
        for voter in range(len(votes)):
            tally[votes[voter, voxel]] += weights[voter, column]
            total += weights[voter, column]
        for voter in range(len(votes)):
            label = votes[voter, voxel]
            if tally[label] > 0:
                enter(classes, shares, voxel, label, tally[label] / total)
                tally[label] = 0
