"""Each voxel's few likeliest classes, in memory that does not grow with the classes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atlasbench_registry.values import Floats, Labels

LIKELIEST = 4
# From here on a probability is 1 in the byte that stores it.
_SURE = 0.998


class Ranking(NamedTuple):
    """(..., at most LIKELIEST) classes and their shares, largest first. A share of 0 is none."""

    classes: Labels
    shares: Floats

    @classmethod
    def blank(cls, *shape: int) -> "Ranking":
        shape = *shape, LIKELIEST
        return cls(np.zeros(shape, np.int16), np.zeros(shape, np.float32))

    @classmethod
    def of(cls, probabilities: Floats) -> "Ranking":
        """From (..., classes). A tie goes to the lowest class."""
        classes = np.argsort(-probabilities, kind="stable")[..., :LIKELIEST]
        return cls(classes.astype(np.int16), np.take_along_axis(probabilities, classes, -1))

    def part(self, voxels: slice | Labels) -> "Ranking":
        return Ranking(self.classes[voxels], self.shares[voxels])

    def put(self, voxels: slice | Labels, other: "Ranking") -> None:
        width = other.classes.shape[1]
        self.classes[voxels, :width], self.shares[voxels, :width] = other


@dataclass(frozen=True)
class Probabilities:
    """The (x, y, z) `labels`, and a `ranking` for each voxel that is not sure.

    `voxels` are the ascending flat indices of those. Any other has its label with probability 1.
    """

    labels: Labels
    voxels: Labels
    ranking: Ranking

    @classmethod
    def of(cls, probabilities: Floats) -> "Probabilities":
        """From the (classes, x, y, z) probabilities of all classes."""
        planes = [Ranking.of(plane) for plane in np.moveaxis(probabilities, 0, -1)]
        return cls.ranked(Ranking(*map(np.stack, zip(*planes, strict=True))))

    @classmethod
    def ranked(cls, ranking: Ranking) -> "Probabilities":
        """From the ranking of every (x, y, z) voxel."""
        rows = -1, ranking.classes.shape[-1]
        classes, shares = ranking.classes.reshape(rows), ranking.shares.reshape(rows)
        voxels = np.flatnonzero(shares[:, 0] < _SURE)
        labels = np.ascontiguousarray(ranking.classes[..., 0])
        return cls(labels, voxels, Ranking(classes[voxels], shares[voxels].astype(np.float32)))

    @classmethod
    def over(cls, labels: Labels, voxels: Labels, ranking: Ranking) -> "Probabilities":
        """A copy of `labels`, in which some voxels take the first class of their ranking."""
        labels = labels.copy()
        labels.put(voxels, ranking.classes[:, 0])
        unsure = np.flatnonzero(ranking.shares[:, 0] < _SURE)
        return cls(labels, voxels[unsure], ranking.part(unsure))

    @classmethod
    def sure(cls, labels: Labels) -> "Probabilities":
        return cls(labels, np.empty(0, np.intp), Ranking.blank(0))

    def at(self, voxels: Labels) -> Ranking:
        """For any flat indices."""
        found, rows = Ranking.blank(len(voxels)), self._rows[voxels]
        found.classes[:, 0], found.shares[:, 0] = self.labels.take(voxels), 1
        listed = np.flatnonzero(rows >= 0)
        found.put(listed, self.ranking.part(rows[listed]))
        return found

    def confidence(self) -> Floats:
        """(x, y, z): the probability of each voxel's label."""
        confidence, (classes, shares) = np.ones(self.labels.shape, np.float32), self.ranking
        is_label = classes == self.labels.take(self.voxels)[:, None]
        confidence.put(self.voxels, (shares * is_label).sum(1))
        return confidence

    @cached_property
    def _rows(self) -> Labels:
        rows = np.full(self.labels.size, -1, np.int32)
        rows[self.voxels] = np.arange(len(self.voxels))
        return rows
