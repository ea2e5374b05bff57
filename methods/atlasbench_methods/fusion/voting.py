"""Votes among the atlases' labels at one position."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from atlasbench_registry import Case, Floats, Labels, Method, Needs, Params
from atlasbench_registry.filters import box, filtered
from atlasbench_registry.kernels import in_slabs, kernel


class MajorityVote(Method):
    """One vote an atlas. A tie goes to the lowest label."""

    name = "majority-vote"
    needs = Needs(atlases="deformable", atlas_images=False)

    def predict(self, case: Case) -> Labels:
        return majority(case.atlases.labels)


class NearestParams(Params):
    nearest: PositiveInt = 3
    """How many atlases vote."""


class NearestAtlases(Method):
    """A majority vote among the atlases nearest in intensity."""

    name = "map"
    source = "The baseline of Tang et al. 2020"
    needs = Needs(atlases="deformable")
    params: NearestParams

    def predict(self, case: Case) -> Labels:
        distances = [np.square(image - case.image).mean() for image in case.atlases.images]
        nearest = np.argsort(distances, kind="stable")[: self.params.nearest]
        return majority(case.atlases.labels[nearest])


class LocalParams(Params):
    patch_radius: int = Field(3, ge=1, le=7)
    """A patch is 2r+1 voxels a side."""
    power: float = Field(3.0, ge=0, le=20)
    """An atlas weighs its patch's mean squared difference to the minus this."""


class LocallyWeightedVote(Method):
    """A vote weighted by how well each atlas matches around the voxel."""

    name = "lwv"
    source = "Artaechevarria et al. 2009, as compared by Sun et al. 2020"
    needs = Needs(atlases="deformable")
    params: LocalParams

    def predict(self, case: Case) -> Labels:
        labels, window = case.atlases.labels, [box(self.params.patch_radius)] * 3
        where = disputed(labels)
        fused: Labels = labels[0].copy()
        if where.any():
            errors = 1e-6 + np.stack(
                [
                    filtered(np.square(image - case.image), window)[where]
                    for image in case.atlases.images
                ]
            )
            weights = (errors.min(0) / errors) ** self.params.power
            fused[where] = weighted_vote(np.ascontiguousarray(labels[:, where]), weights)
        return fused


def disputed(labels: Labels) -> NDArray[np.bool_]:
    """Where (atlases, x, y, z) labels disagree. Fusion changes no other voxel."""
    where = np.zeros(labels.shape[1:], bool)

    def compare(start: int, stop: int) -> None:
        for x in range(start, stop):
            where[x] = (labels[1:, x] != labels[0, x]).any(0)

    in_slabs(compare, len(where))
    return where


def majority(labels: Labels) -> Labels:
    """Fuse (atlases, x, y, z) classes into (x, y, z)."""
    votes = np.ascontiguousarray(labels).reshape(len(labels), -1)
    fused: Labels = np.empty_like(votes[0])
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


def weighted_vote(votes: Labels, weights: Floats) -> Labels:
    """Fuse (voters, voxels) classes by their weights. A tie goes to the lowest class."""
    fused: Labels = np.empty_like(votes[0])
    in_slabs(_weigh_votes, len(fused), votes, weights, int(votes.max()) + 1, fused)
    return fused


@kernel
def _weigh_votes(
    start: int, stop: int, votes: Labels, weights: Floats, classes: int, fused: Labels
) -> None:
    tally = np.empty(classes)
    for voxel in range(start, stop):
        tally[:] = 0
        for voter in range(len(votes)):
            tally[votes[voter, voxel]] += weights[voter, voxel]
        fused[voxel] = tally.argmax()
