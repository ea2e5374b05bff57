"""Resamples, averages and scores the probabilities that methods give."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from atlasbench.imaging.resampling import Transform
from atlasbench_registry import Floats, Labels, Probabilities, Ranking
from atlasbench_registry.tallies import tallied

_VOXELS_AT_ONCE = 2**17
_BINS = 10
# Far below what a stored probability can tell apart.
_CASTING_VOTE = 1e-4

Weighted = tuple[Ranking, Floats | float]


def pulled(found: Probabilities, transform: Transform, labels: Labels) -> Probabilities:
    """Interpolated trilinearly. `labels` are those on the target's grid, and stay as they are."""
    shape, unsure = found.labels.shape, np.zeros(found.labels.shape, np.float32)
    unsure.put(found.voxels, 1)
    voxels = np.flatnonzero((transform.pull_values(unsure) > 0) & transform.covered(shape))

    def corners(some: Labels) -> Iterable[Weighted]:
        places = np.stack(np.unravel_index(some, transform.shape))
        points = transform.matrix[:3, :3] @ places + transform.matrix[:3, 3:]
        low = np.floor(points).astype(np.intp)
        for step in itertools.product((0, 1), repeat=3):
            corner = low + np.c_[[*step]]
            weights = (1 - np.abs(points - corner)).prod(0, dtype=np.float32)
            yield found.at(np.ravel_multi_index(tuple(corner), shape, "clip")), weights

    return Probabilities(labels, voxels, _mixed(voxels, corners))


def averaged(members: Sequence[Probabilities], weights: Sequence[float]) -> Probabilities:
    """The weighted mean. A tie goes to the label of the earlier member."""
    if len(members) == 1:
        # Resampled labels are not always the likeliest, and must stay the member's own.
        return members[0]
    labels = members[0].labels
    is_open = np.zeros(labels.shape, bool)
    for member in members:
        is_open |= member.labels != labels
        is_open.put(member.voxels, True)
    voxels = np.flatnonzero(is_open)

    def opinions(some: Labels) -> Iterable[Weighted]:
        for place, (member, weight) in enumerate(zip(members, weights, strict=True), 1):
            yield member.at(some), weight / sum(weights)
            own = member.labels.take(some)[:, None]
            yield Ranking(own, np.ones(own.shape, np.float32)), _CASTING_VOTE / 2**place

    return Probabilities.over(labels, voxels, _mixed(voxels, opinions))


def calibration_errors(truth: Labels, found: Probabilities, classes: int) -> Floats:
    """For each class, as `docs/metrics.md` defines it. A ranking may list a class twice."""
    true, labels = truth.take(found.voxels), found.labels
    listed, shares = found.ranking.classes.astype(np.intp), found.ranking.shares.copy()
    for first, later in itertools.combinations(range(listed.shape[1]), 2):
        is_same = listed[:, first] == listed[:, later]
        shares[:, first] += shares[:, later] * is_same
        shares[:, later] *= ~is_same
    is_hit = (listed == true[:, None]) & (shares > 0)
    # The margin keeps a share of 3 votes in 10 in one bin, however it was rounded.
    cells = listed * _BINS + (shares * _BINS + 0.025).astype(np.intp).clip(max=_BINS - 1)
    gaps = np.bincount(cells.ravel(), (shares - is_hit).ravel(), classes * _BINS)
    gaps = gaps.reshape(classes, _BINS).astype(float)

    def count(values: Labels) -> Labels:
        return np.bincount(values[values > 0], minlength=classes)

    is_wrong = labels != truth
    is_wrong.put(found.voxels, False)
    gaps[:, 0] -= count(truth[is_wrong]) + count(true[~is_hit.any(1)])
    gaps[:, -1] += count(labels[is_wrong])
    expected = np.bincount(listed.ravel(), shares.ravel(), classes)
    sizes = count(truth) + count(labels) - count(labels.take(found.voxels)) + expected
    return np.asarray(np.abs(gaps).sum(1) / np.maximum(sizes, 1e-9)).clip(max=1)


def _mixed(voxels: Labels, parts: Callable[[Labels], Iterable[Weighted]]) -> Ranking:
    """The weighted mean of some rankings, for a few voxels at a time."""
    mixed = Ranking.blank(len(voxels))
    for start in range(0, len(voxels), _VOXELS_AT_ONCE):
        some = slice(start, start + _VOXELS_AT_ONCE)
        own = [(each.classes.T, each.shares.T * weight) for each, weight in parts(voxels[some])]
        votes, weights = map(np.concatenate, zip(*own, strict=True))
        mixed.classes[some], shares = tallied(votes.astype(np.int16, copy=False), weights)
        # What the rankings leave to other classes stays theirs.
        mixed.shares[some] = shares * np.minimum(weights.sum(0), 1)[:, None]
    return mixed
