"""The weighted vote: each voxel's likeliest classes, and the candidates where it is not sure."""

import numpy as np
from numpy import float32
from numpy import uint64 as index

from atlasbench_methods.learned.matches import WEIGHT, Matches
from atlasbench_methods.learned.scene import Scene
from atlasbench_registry import Floats, Labels, Ranking
from atlasbench_registry.kernels import in_slabs, inlined, kernel
from atlasbench_registry.probabilities import LIKELIEST

CANDIDATES = LIKELIEST
_SURE, _LEAST_SHARE = 0.96, 0.008
# Six neighbours have a small say, so that a border can move beyond where any atlas has it.
_NEIGHBOURS = ((2, 0, 0), (-2, 0, 0), (0, 2, 0), (0, -2, 0), (0, 0, 2), (0, 0, -2))
_NEIGHBOUR_SHARE = 0.02


def weighted_vote(scene: Scene, matches: Matches, classes: int) -> Ranking:
    """For each of the scene's (x, y, z) voxels."""
    vote, labels = Ranking.blank(*scene.shape), np.ascontiguousarray(scene.case.atlases.labels)
    in_slabs(_vote, scene.shape[0], labels, scene.corner, matches.maps, classes, *vote)
    return vote


def open_voxels(vote: Ranking) -> Labels:
    """The flat indices of the voxels whose first class is not sure, if its neighbours vote too."""
    is_open = np.empty(vote.shares.shape[:3], bool)
    in_slabs(_find_open, len(is_open), *vote, is_open)
    return np.flatnonzero(is_open)


def candidates_at(vote: Ranking, voxels: Labels, classes: int) -> Ranking:
    found = Ranking.blank(len(voxels))
    in_slabs(_find_candidates, len(voxels), *vote, voxels, classes, *found)
    return found


@inlined
def _add(tally: Floats, voted: Labels, found: int, label: int, weight: float32) -> int:
    """`voted` lists the `found` classes that have a vote, so that no other is touched."""
    if tally[index(label)] == 0:
        voted[found] = label
        found += 1
    tally[index(label)] += weight
    return found


@inlined
def _rank(
    tally: Floats, voted: Labels, found: int, total: float32, classes: Labels, shares: Floats
) -> None:
    """Write the largest shares, and empty the tally."""
    for rank in range(min(found, CANDIDATES)):
        best = rank
        for other in range(rank + 1, found):
            if tally[index(voted[other])] > tally[index(voted[best])]:
                best = other
        voted[rank], voted[best] = voted[best], voted[rank]
        share = tally[index(voted[rank])] / total
        if share >= _LEAST_SHARE:
            classes[rank], shares[rank] = voted[rank], share
    for other in range(found):
        tally[index(voted[other])] = 0


@kernel
def _vote(
    start: int,
    stop: int,
    labels: Labels,
    corner: Labels,
    maps: Floats,
    count: int,
    classes: Labels,
    shares: Floats,
) -> None:
    _, ny, nz, _ = shares.shape
    tally, voted = np.zeros(count, float32), np.empty(count, np.int32)
    votes, differs = np.empty((len(labels), nz), labels.dtype), np.empty(nz, np.bool_)
    weights = np.empty((maps.shape[4], len(labels)), float32)
    for x in range(start, stop):
        for y in range(ny):
            differs[:] = False
            for atlas in range(len(labels)):
                row = labels[atlas, corner[0] + x, corner[1] + y, corner[2] :]
                for z in range(nz):
                    votes[atlas, z] = row[z]
                    differs[z] |= row[z] != votes[0, z]
                if y % 2 == 0:
                    weights[:, atlas] = maps[atlas, WEIGHT, x // 2, y // 2]
            for z in range(nz):
                if not differs[z]:
                    classes[x, y, z, 0], shares[x, y, z, 0] = votes[0, z], 1
                    continue
                found, total = 0, float32(0)
                for atlas in range(len(labels)):
                    found = _add(tally, voted, found, votes[atlas, z], weights[z // 2, atlas])
                    total += weights[z // 2, atlas]
                _rank(tally, voted, found, total, classes[x, y, z], shares[x, y, z])


@inlined
def _beside(position: int, step: int, size: int) -> np.uint64:
    return index(min(max(position + step, 0), size - 1))


@kernel
def _find_open(start: int, stop: int, classes: Labels, shares: Floats, is_open: Labels) -> None:
    nx, ny, nz = is_open.shape
    for x in range(start, stop):
        for y, z in np.ndindex(ny, nz):
            share = (1 - 6 * _NEIGHBOUR_SHARE) * shares[x, y, z, 0]
            for dx, dy, dz in _NEIGHBOURS:
                i, j, k = _beside(x, dx, nx), _beside(y, dy, ny), _beside(z, dz, nz)
                is_same = classes[i, j, k, 0] == classes[x, y, z, 0]
                share += _NEIGHBOUR_SHARE * shares[i, j, k, 0] * is_same
            is_open[x, y, z] = share < _SURE


@kernel
def _find_candidates(
    start: int,
    stop: int,
    classes: Labels,
    shares: Floats,
    voxels: Labels,
    count: int,
    candidates: Labels,
    their_shares: Floats,
) -> None:
    nx, ny, nz, _ = shares.shape
    tally, voted = np.zeros(count, float32), np.empty(count, np.int32)
    for voxel in range(start, stop):
        line, z = divmod(voxels[voxel], nz)
        (x, y), found, say = divmod(line, ny), 0, float32(1 - 6 * _NEIGHBOUR_SHARE)
        for dx, dy, dz in ((0, 0, 0), *_NEIGHBOURS):
            i, j, k = _beside(x, dx, nx), _beside(y, dy, ny), _beside(z, dz, nz)
            for rank in range(CANDIDATES):
                share = shares[i, j, k, rank]
                if not share:
                    break
                found = _add(tally, voted, found, classes[i, j, k, rank], say * share)
            say = float32(_NEIGHBOUR_SHARE)
        _rank(tally, voted, found, float32(1), candidates[voxel], their_shares[voxel])


@kernel
def rank_by_logits(
    logits: Floats, candidates: Labels, their_shares: Floats, classes: Labels, shares: Floats
) -> None:
    """Write the ranking that the softmax of the (voxels, CANDIDATES) logits gives."""
    odds = np.empty(CANDIDATES, float32)
    for voxel in range(len(logits)):
        count, top, total = 0, logits[voxel, 0], float32(0)
        while count < CANDIDATES and their_shares[voxel, count]:
            top = max(top, logits[voxel, count])
            count += 1
        for n in range(count):
            odds[n] = np.exp(logits[voxel, n] - top)
            total += odds[n]
        for n in range(count):
            rank = 0
            for other in range(count):
                rank += odds[other] > odds[n] or (odds[other] == odds[n] and other < n)
            if odds[n] >= _LEAST_SHARE * total:
                classes[voxel, rank], shares[voxel, rank] = candidates[voxel, n], odds[n] / total
