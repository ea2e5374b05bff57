"""Paired tests of many pairs at once. Given a batch, SciPy picks one method for all its rows."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Floats = NDArray[np.floating[Any]]

ALPHA = 0.05
# Where SciPy's default changes from the exact distribution to the normal one.
_EXACT_WITH_TIES, _EXACT_WITHOUT = 13, 50


def signed_rank_p(differences: Floats) -> Floats:
    """Wilcoxon's two-sided p for each row of (pairs, subjects), as SciPy gives it for that row.

    NaN marks a missing subject. Zeros are dropped, and a row with nothing else has p = 1.
    """
    # Sums in another order must not turn a tie or a zero into a difference.
    differences = differences.round(12)
    counted = np.abs(differences) > 0
    ranks = stats.rankdata(np.where(counted, np.abs(differences), np.inf), axis=1) * counted
    positive, total = (ranks * (differences > 0)).sum(1), ranks.sum(1)
    smaller, squares = np.minimum(positive, total - positive), (ranks**2).sum(1)
    p: Floats = 2 * special.ndtr((smaller - total / 2) / np.sqrt(np.maximum(squares, 1) / 4))
    n = (~np.isnan(differences)).sum(1)
    untied = squares == n * (n + 1) * (2 * n + 1) / 6
    exact = np.flatnonzero((n <= _EXACT_WITH_TIES) | (untied & (n <= _EXACT_WITHOUT)))
    doubled = (2 * np.sort(ranks[exact], 1)).astype(np.uint8)
    for row, own in zip(exact, doubled, strict=True):
        p[row] = 2 * _cumulative(own.tobytes())[int(2 * smaller[row])]
    return p.clip(max=1)


@lru_cache(maxsize=10_000)
def _cumulative(doubled_ranks: bytes) -> Floats:
    """The distribution of the sum of the ranks that a fair coin picks."""
    shares = np.zeros(sum(doubled_ranks) + 1)
    shares[0] = 1
    for rank in doubled_ranks:
        shares = (shares + np.roll(shares, rank)) / 2
    return shares.cumsum()


def fewest_subjects(methods: int) -> int:
    """With fewer, no p of a board of so many methods can pass Holm's correction."""
    pairs = max(1, methods * (methods - 1) // 2)
    return int(np.floor(np.log2(pairs / ALPHA))) + 2


def mean_of_present(values: Floats, axis: int) -> Floats:
    """`nanmean`, with no warning where nothing is present."""
    counts = (~np.isnan(values)).sum(axis)
    means: Floats = np.nansum(values, axis) / np.where(counts > 0, counts, np.nan)
    return means


def holm(p: Floats) -> Floats:
    """Adjust one family of p-values."""
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return adjusted.clip(max=1)


def pairwise_p(scores: Floats, at_least: Floats | float = 0) -> tuple[Floats, Floats]:
    """From (methods, subjects) to the plain and the adjusted (methods, methods) p-values.

    All pairs are one family, so the tests against the best stay valid though the data chose it.
    `at_least` is each pair's p by another test that must also find the difference.
    """
    first, second = np.triu_indices(len(scores), 1)
    plain, adjusted = np.ones((2, len(scores), len(scores)))
    if len(first):
        p = np.maximum(signed_rank_p(scores[first] - scores[second]), at_least)
        plain[first, second] = plain[second, first] = p
        adjusted[first, second] = adjusted[second, first] = holm(p)
    return plain, adjusted
