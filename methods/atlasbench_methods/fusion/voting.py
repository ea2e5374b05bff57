"""Votes among the atlases' labels at one position."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from atlasbench_registry import (
    Case,
    Labels,
    Needs,
    Params,
    Probabilistic,
    Probabilities,
)
from atlasbench_registry.filters import box, filtered
from atlasbench_registry.kernels import in_slabs
from atlasbench_registry.tallies import tallied


class MajorityVote(Probabilistic):
    """One vote an atlas. A tie goes to the lowest label."""

    name = "majority-vote"
    needs = Needs(atlases="deformable", atlas_images=False)

    def predict_probabilities(self, case: Case) -> Probabilities:
        return majority(case.atlases.labels)


class NearestParams(Params):
    nearest: PositiveInt = 3
    """How many atlases vote."""


class NearestAtlases(Probabilistic):
    """A majority vote among the atlases nearest in intensity."""

    name = "map"
    source = "The baseline of Tang et al. 2020"
    needs = Needs(atlases="deformable")
    params: NearestParams

    def predict_probabilities(self, case: Case) -> Probabilities:
        distances = [np.square(image - case.image).mean() for image in case.atlases.images]
        nearest = np.argsort(distances, kind="stable")[: self.params.nearest]
        return majority(case.atlases.labels[nearest])


class LocalParams(Params):
    patch_radius: int = Field(3, ge=1, le=7)
    """A patch is 2r+1 voxels a side."""
    power: float = Field(3.0, ge=0, le=20)
    """An atlas weighs its patch's mean squared difference to the minus this."""


class LocallyWeightedVote(Probabilistic):
    """A vote weighted by how well each atlas matches around the voxel."""

    name = "lwv"
    source = "Artaechevarria et al. 2009, as compared by Sun et al. 2020"
    needs = Needs(atlases="deformable")
    params: LocalParams

    def predict_probabilities(self, case: Case) -> Probabilities:
        labels, window = case.atlases.labels, [box(self.params.patch_radius)] * 3
        voxels = np.flatnonzero(disputed(labels))
        errors = 1e-6 + np.stack(
            [
                filtered(np.square(image - case.image), window).take(voxels)
                for image in case.atlases.images
            ]
        )
        weights = (errors.min(0) / errors) ** self.params.power
        return Probabilities.over(labels[0], voxels, tallied(votes_at(labels, voxels), weights))


def disputed(labels: Labels) -> NDArray[np.bool_]:
    """Where (atlases, x, y, z) labels disagree. Fusion changes no other voxel."""
    where = np.zeros(labels.shape[1:], bool)

    def compare(start: int, stop: int) -> None:
        for x in range(start, stop):
            where[x] = (labels[1:, x] != labels[0, x]).any(0)

    in_slabs(compare, len(where))
    return where


def majority(labels: Labels) -> Probabilities:
    """Fuse (atlases, x, y, z) classes. A probability is a share of the votes."""
    voxels = np.flatnonzero(disputed(labels))
    return Probabilities.over(labels[0], voxels, tallied(votes_at(labels, voxels)))


def votes_at(labels: Labels, voxels: Labels) -> Labels:
    """(atlases, voxels), for flat indices."""
    return labels.reshape(len(labels), -1).take(voxels, 1)
