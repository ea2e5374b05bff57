"""All that the network is told of a case's open voxels and their candidates."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy import uint64 as index

from atlasbench_methods.learned.matches import Matches
from atlasbench_methods.learned.scene import Scene
from atlasbench_methods.learned.structures import LOG_SIZE, slopes, structure_features
from atlasbench_methods.learned.voters import voter_features
from atlasbench_methods.learned.votes import (
    CANDIDATES,
    candidates_at,
    open_voxels,
    weighted_vote,
)
from atlasbench_registry import Case, Floats, Labels, Ranking
from atlasbench_registry.kernels import kernel

_BLURS = 0.8, 1.6, 3.4
_OF_A_SCAN = 4 + len(_BLURS)


class Features(NamedTuple):
    """`of_voxel` is (voxels, n), and `of_candidate` (voxels, CANDIDATES, n)."""

    of_voxel: Floats
    of_candidate: Floats
    shares: Floats


@dataclass(frozen=True)
class Poll:
    """A case's weighted vote, and the flat indices of the scene's voxels that it leaves open."""

    scene: Scene
    matches: Matches
    vote: Ranking
    voxels: Labels
    classes: int
    appearance: Floats

    @classmethod
    def of(cls, case: Case, classes: int) -> "Poll":
        scene = Scene.of(case)
        matches = Matches.of(scene)
        vote = weighted_vote(scene, matches, classes)
        return cls(scene, matches, vote, open_voxels(vote), classes, _appearance(scene))

    def revised(self, found: Ranking) -> "Poll":
        """With what was `found` for its open voxels in the place of their vote, which is lost."""
        for whole, part in zip(self.vote, found, strict=True):
            whole.reshape(-1, CANDIDATES)[self.voxels] = part
        return replace(self, voxels=open_voxels(self.vote))


class Evidence:
    """The features of some voxels, which are put together a few at a time to save memory."""

    def __init__(self, poll: Poll, voxels: Labels) -> None:
        self._poll, self._voxels = poll, voxels
        self.candidates = candidates_at(poll.vote, voxels, poll.classes)
        self._of_structure = structure_features(
            poll.scene, poll.vote, voxels, self.candidates, poll.classes
        )

    @property
    def log_sizes(self) -> Floats:
        return self._of_structure[..., LOG_SIZE]

    def __getitem__(self, part: slice) -> Features:
        poll, candidates = self._poll, self.candidates.part(part)
        shares = candidates.shares
        own = np.stack([shares, log_shares(shares), candidates.classes == 0], 2, dtype=float32)
        voters = voter_features(poll.scene, poll.matches, self._voxels[part], candidates)
        of_candidate = np.concatenate([own, voters, self._of_structure[part]], 2)
        return Features(
            _of_voxels(poll.scene.scans, poll.appearance, self._voxels[part]), of_candidate, shares
        )


def log_shares(shares: Floats) -> Floats:
    return np.asarray(np.log(shares + float32(1e-3)))


def _appearance(scene: Scene) -> Floats:
    """(volumes, x, y, z): where the image is blank, that blurred, and the blurs of each scan."""
    volumes = np.empty((2 + len(_BLURS) * len(scene.scans), *scene.shape), float32)
    volumes[0] = scene.scans[0] == scene.blank
    scene.blurred(volumes[0], 1, volumes[1])
    for out, (scan, sigma) in zip(volumes[2:], product(scene.scans, _BLURS), strict=True):
        scene.blurred(scan, sigma, out)
    return volumes


@kernel
def _of_voxels(scans: Floats, appearance: Floats, voxels: Labels) -> Floats:
    """Blankness, and for each scan the value, its slope, and it against its extremes and blurs."""
    count, nx, ny, nz = scans.shape
    features = np.empty((len(voxels), 2 + _OF_A_SCAN * count), float32)
    for voxel in range(len(voxels)):
        line, z = divmod(voxels[voxel], nz)
        x, y = divmod(line, ny)
        features[voxel, 0], features[voxel, 1] = appearance[0, x, y, z], appearance[1, x, y, z]
        for n in range(count):
            value = low = high = scans[n, x, y, z]
            for i in range(max(x - 1, 0), min(x + 2, nx)):
                for j in range(max(y - 1, 0), min(y + 2, ny)):
                    for k in (max(z - 1, 0), z, min(z + 1, nz - 1)):
                        other = scans[n, index(i), index(j), index(k)]
                        low, high = min(low, other), max(high, other)
            (u, v, w), at = slopes(scans[n], x, y, z), 2 + _OF_A_SCAN * n
            features[voxel, at], features[voxel, at + 1] = value, np.sqrt(u * u + v * v + w * w)
            features[voxel, at + 2], features[voxel, at + 3] = high - value, value - low
            for blur in range(len(_BLURS)):
                blurred = appearance[2 + len(_BLURS) * n + blur, x, y, z]
                features[voxel, at + 4 + blur] = value - blurred
    return features
