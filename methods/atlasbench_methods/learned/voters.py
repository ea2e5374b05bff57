"""Features of a candidate, from the atlases that voted for it."""

import numpy as np
from numpy import float32
from numpy import uint64 as index

from atlasbench_methods.learned.matches import (
    BIAS,
    NEAR_DIFFERENCE,
    NEAR_ERROR,
    WEIGHT,
    WIDE_ERROR,
    Matches,
)
from atlasbench_methods.learned.scene import Scene
from atlasbench_methods.learned.votes import CANDIDATES
from atlasbench_registry import Floats, Labels, Ranking
from atlasbench_registry.kernels import kernel

# Three shares, two differences, four traits, and two values of the voxel.
_SHARES, _DIFFERENCES, _TRAITS = 3, 2, 4
_SUMS = _SHARES + _DIFFERENCES + _TRAITS
VOTER_FEATURES = _SUMS + 2
_POINT_FLOOR = 0.03


def voter_features(scene: Scene, matches: Matches, voxels: Labels, candidates: Ranking) -> Floats:
    """(voxels, CANDIDATES, VOTER_FEATURES).

    - Its share of three votes: plain, weighted by the voxel's own intensity, and by both.
    - How much brighter its voters are than the voxel, and how far off.
    - By how much its voters exceed all atlases in each trait: the two errors, being mirrored,
      and the part of their difference that is finer than a cell.
    - The same for every candidate: how much brighter all atlases are, and their error.
    """
    atlases = scene.case.atlases
    features = np.zeros((len(voxels), CANDIDATES, VOTER_FEATURES), float32)
    images, labels = np.ascontiguousarray(atlases.images), np.ascontiguousarray(atlases.labels)
    of_atlases = (
        images,
        labels,
        np.array(atlases.is_mirrored, float32),
        matches.maps,
        matches.blanks,
    )
    _describe(*of_atlases, scene.corner, scene.scans[0], scene.blank, voxels, *candidates, features)
    return features


@kernel
def _describe(
    images: Floats,
    labels: Labels,
    is_mirrored: Floats,
    maps: Floats,
    blanks: Floats,
    corner: Labels,
    image: Floats,
    blank: float32,
    voxels: Labels,
    candidates: Labels,
    shares: Floats,
    features: Floats,
) -> None:
    (_, ny, nz), atlases = image.shape, len(labels)
    # The last row is that of the atlases which voted for no candidate.
    sums, totals = np.empty((CANDIDATES + 1, _SUMS + 2), float32), np.empty(_SUMS + 2, float32)
    for voxel in range(len(voxels)):
        line, z = divmod(voxels[voxel], nz)
        x, y = divmod(line, ny)
        a, b, c = index(x + corner[0]), index(y + corner[1]), index(z + corner[2])
        i, j, k = index(x // 2), index(y // 2), index(z // 2)
        sums[:] = 0
        for atlas in range(atlases):
            rank = CANDIDATES
            for other in range(CANDIDATES - 1, -1, -1):
                rank = other if candidates[voxel, other] == labels[atlas, a, b, c] else rank
            theirs = images[atlas, a, b, c]
            raw = (theirs if theirs > blanks[atlas] else blank) - image[x, y, z]
            difference, weight = raw - maps[atlas, BIAS, i, j, k], maps[atlas, WEIGHT, i, j, k]
            point = 1 / (difference * difference + float32(_POINT_FLOOR))
            values = (
                float32(1),
                float32(point),
                float32(point * weight),
                weight * difference,
                weight * abs(difference),
                maps[atlas, NEAR_ERROR, i, j, k],
                maps[atlas, WIDE_ERROR, i, j, k],
                is_mirrored[atlas],
                raw - maps[atlas, NEAR_DIFFERENCE, i, j, k],
                weight,
            )
            for n in range(_SUMS + 1):
                sums[index(rank), n] += values[n]
        for n in range(_SUMS + 1):
            totals[n] = sums[0, n] + sums[1, n] + sums[2, n] + sums[3, n] + sums[4, n]
        for rank in range(CANDIDATES):
            if shares[voxel, rank]:
                own, out = sums[rank], features[voxel, rank]
                for n in range(_SHARES):
                    out[n] = own[n] / totals[n]
                for n in range(_SHARES, _SHARES + _DIFFERENCES):
                    out[n] = own[n] / (own[_SUMS] + 0.01 * totals[_SUMS])
                for n in range(_SUMS - _TRAITS, _SUMS):
                    out[n] = (own[n] - own[0] * totals[n] / atlases) / (own[0] + 1)
                out[_SUMS] = totals[_SHARES] / totals[_SUMS]
                out[_SUMS + 1] = totals[_SUMS - _TRAITS] / atlases
