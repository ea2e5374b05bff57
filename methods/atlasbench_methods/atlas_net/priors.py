"""Boils any number of atlases and classes down to a few candidates for each voxel."""

from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy import uint64 as index

from atlasbench_registry import Floats, Labels
from atlasbench_registry.filters import box, filtered
from atlasbench_registry.kernels import in_slabs, kernel

PATCH_RADIUS = 2
# In units of the image's variance. It keeps one lucky atlas from taking the whole vote.
ERROR_FLOOR = 0.02
# Six neighbours have a small say, so that a border can move beyond where any atlas has it.
VOTERS = ((0, 0, 0), (2, 0, 0), (-2, 0, 0), (0, 2, 0), (0, -2, 0), (0, 0, 2), (0, 0, -2))
NEIGHBOUR_SHARE = 0.02


class Prior(NamedTuple):
    """All are (channels, x, y, z).

    `evidence` is the image, how much brighter the atlases are, and how badly they match.
    `candidates` are each voxel's likeliest classes, and `shares` their shares of the vote.
    """

    evidence: Floats
    shares: Floats
    candidates: Labels


def fuse(image: Floats, images: Floats, labels: Labels, classes: int, count: int) -> Prior:
    """Each of the (atlases, x, y, z) votes with the inverse of its local squared error."""
    differences = images - image
    differences -= differences.mean((1, 2, 3), keepdims=True)
    weights = 1 / (filtered(differences**2, [box(PATCH_RADIUS)] * 3) + float32(ERROR_FLOOR))
    total = weights.sum(0)
    weights /= total
    brighter, mismatch = (weights * differences).sum(0), 1 + np.log(len(weights) / total) / 2
    candidates = np.empty((min(count, classes), *image.shape), np.int16)
    shares = np.empty(candidates.shape, float32)
    votes = (np.ascontiguousarray(np.moveaxis(each, 0, -1)) for each in (labels, weights))
    in_slabs(_find_likeliest, len(image), *votes, classes, candidates, shares)
    return Prior(np.stack([image, brighter, mismatch]), shares, candidates)


@kernel
def _find_likeliest(
    start: int,
    stop: int,
    labels: Labels,
    weights: Floats,
    classes: int,
    candidates: Labels,
    shares: Floats,
) -> None:
    """Touches only the classes that get a vote. Too few are made up by the lowest without one."""
    nx, ny, nz, atlases = labels.shape
    tally, voted = np.zeros(classes, float32), np.empty(classes, np.int32)
    for x in range(start, stop):
        for y, z in np.ndindex(ny, nz):
            found = 0
            for voter, (dx, dy, dz) in enumerate(VOTERS):
                i, j = index(min(max(x + dx, 0), nx - 1)), index(min(max(y + dy, 0), ny - 1))
                k = index(min(max(z + dz, 0), nz - 1))
                say = float32(NEIGHBOUR_SHARE if voter else 1 - 6 * NEIGHBOUR_SHARE)
                # Equal votes in a row are summed in a register, and not through memory.
                run = float32(0)
                for atlas in range(atlases):
                    label = labels[i, j, k, atlas]
                    run += weights[i, j, k, atlas]
                    if atlas == atlases - 1 or labels[i, j, k, atlas + 1] != label:
                        if tally[index(label)] == 0:
                            voted[found] = label
                            found += 1
                        tally[index(label)] += say * run
                        run = float32(0)
            filler = 0
            while found < len(candidates):
                if tally[filler] == 0:
                    voted[found] = filler
                    found += 1
                filler += 1
            for rank in range(len(candidates)):
                best = rank
                for other in range(rank + 1, found):
                    if tally[voted[other]] > tally[voted[best]]:
                        best = other
                voted[rank], voted[best] = voted[best], voted[rank]
                candidates[rank, x, y, z], shares[rank, x, y, z] = voted[rank], tally[voted[rank]]
            for other in range(found):
                tally[voted[other]] = 0
