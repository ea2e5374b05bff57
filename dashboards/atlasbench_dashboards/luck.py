"""How much of a mean, or of a difference of two, may be the luck of the subjects and the seeds.

Both are random effects, and they are crossed: a lucky seed lifts every subject at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from atlasbench_dashboards.significance import (
    ALPHA,
    Floats,
    fewest_subjects,
    mean_of_present,
    pairwise_p,
)

POWER = 0.8
# Of the signed-rank test against the t-test, on normal differences.
_EFFICIENCY = 3 / np.pi


@dataclass(frozen=True)
class Repeated:
    """A metric of each (method, repeat, subject), with NaN where a method has fewer repeats.

    Two `matched` methods with equally many repeats are compared repeat by repeat: the draw of
    atlases is all their luck, and they share it. `by_size` compares the means' distances from zero,
    so that two methods' sum must differ from zero, as well as their difference.
    """

    scores: Floats
    matched: np.ndarray
    by_size: bool = False

    @cached_property
    def by_subject(self) -> Floats:
        return mean_of_present(self.scores, 1)

    @cached_property
    def repeats(self) -> np.ndarray:
        return np.asarray((~np.isnan(self.scores)).any(2).sum(1))

    @cached_property
    def p(self) -> tuple[Floats, Floats]:
        """The plain and the adjusted (methods, methods) p-values."""
        methods = len(self.scores)
        at_least = np.zeros(methods * (methods - 1) // 2)
        if self.repeats.max() > 1:
            differences, error, freedom, varies = self._errors
            with np.errstate(divide="ignore", invalid="ignore"):
                p = 2 * stats.t.sf(np.abs(mean_of_present(differences, 1)) / error, freedom)
            at_least = np.where(varies, np.nan_to_num(p, nan=1), 0)
        if self.by_size:
            both = Repeated(np.concatenate([self.scores, -self.scores]), np.tile(self.matched, 2))
            first, second = np.triu_indices(methods, 1)
            at_least = np.maximum(at_least, both.p[0][first, methods + second])
        return pairwise_p(self.by_subject, at_least)

    @cached_property
    def detectable(self) -> Floats:
        """The (methods, methods) true differences that would be found with 80% power.

        NaN where the subjects are too few for any.
        """
        (differences, error, freedom, _), methods = self._errors, len(self.scores)
        level, n = ALPHA / max(1, len(error)), (~np.isnan(differences)).sum(1)
        least = (stats.t.isf(level / 2, freedom) + stats.t.ppf(POWER, freedom)) * error
        least /= np.sqrt(_EFFICIENCY)
        # With barely enough subjects, every one of them must agree.
        agreed = stats.norm.ppf(POWER ** (1 / np.maximum(n, 1))) * np.sqrt(_variance(differences))
        least = np.where(n == fewest_subjects(methods), np.maximum(least, agreed), least)
        found, (first, second) = np.full((methods, methods), np.nan), np.triu_indices(methods, 1)
        found[first, second] = np.where(n < fewest_subjects(methods), np.nan, least)
        return np.asarray(np.fmax(found, found.T))

    @property
    def margins(self) -> Floats:
        """Half the width of the 95% interval of each pair's mean difference, uncorrected.

        NaN for a pair with fewer than two subjects.
        """
        differences, error, freedom, _ = self._errors
        has_spread = (~np.isnan(differences)).sum(1) > 1
        return np.where(has_spread, stats.t.isf(ALPHA / 2, freedom) * error, np.nan)

    def draw_luck(self, count: int) -> Floats:
        """(methods, count) errors that the seeds may have given each method's mean.

        They follow Student's t: resampling three seeds would make them far too small.
        """
        luck, (spread, noise) = np.zeros((len(self.scores), count)), _seed_variances(self.scores)
        for index in np.flatnonzero(spread > noise):
            n = int(self.repeats[index])
            rng = np.random.default_rng([n, 0 if self.matched[index] else index + 1])
            means = mean_of_present(self.scores[index, :n], 1)
            direction = (means - means.mean()) / np.linalg.norm(means - means.mean())
            t = (
                rng.normal(size=(count, n))
                @ direction
                / np.sqrt(rng.chisquare(n - 1, count) / (n - 1))
            )
            luck[index] = t * np.sqrt(spread[index] - noise[index])
        return luck

    @cached_property
    def _errors(self) -> tuple[Floats, Floats, Floats, np.ndarray]:
        """Each pair's differences, their mean's standard error and degrees of freedom.

        Also whether its repeats differ at all.
        """
        first, second = np.triu_indices(len(self.scores), 1)
        differences = self.by_subject[first] - self.by_subject[second]
        n = np.maximum((~np.isnan(differences)).sum(1), 2)
        of_subjects, left = _variance(differences) / n, np.maximum(self.repeats - 1, 1)
        own, own_noise = _seed_variances(self.scores)
        spread, noise = own[first] + own[second], own_noise[first] + own_noise[second]
        squares = own[first] ** 2 / left[first] + own[second] ** 2 / left[second]
        freedom = np.divide(spread**2, squares, out=np.ones_like(spread), where=squares > 0)
        paired = self.matched[first] & self.matched[second] & (spread > 0)
        paired &= self.repeats[first] == self.repeats[second]
        spread[paired], noise[paired] = _seed_variances(
            self.scores[first[paired]] - self.scores[second[paired]]
        )
        freedom[paired] = left[first[paired]]
        of_seeds = np.maximum(spread - noise, 0)
        total = of_subjects + of_seeds
        # Weighted as Cochran and Cox's test is. Satterthwaite's is too bold for three repeats.
        weights = of_subjects / (n - 1) + of_seeds / freedom
        freedom = np.divide(total, weights, out=n - 1.0, where=weights > 0)
        return differences, np.sqrt(total), freedom, spread > 0


def _seed_variances(scores: Floats) -> tuple[Floats, Floats]:
    """The variance of each (repeats, subjects) table's mean, judged by its repeats' means.

    Also the part of it that is mere noise in each cell, which the subjects' spread has already.
    """
    apart = (scores - mean_of_present(scores, 1)[:, None]).round(12)
    of_repeat = mean_of_present(apart, 2)
    repeats, n = (np.maximum((~np.isnan(scores)).any(axis).sum(1), 1) for axis in (2, 1))
    squares = np.nansum((apart - of_repeat[..., None]) ** 2, (1, 2))
    noise = squares / np.maximum((repeats - 1) * (n - 1), 1) / (n * repeats)
    return _variance(of_repeat) / repeats, noise


def _variance(rows: Floats) -> Floats:
    """0 for a row of one value."""
    squares = np.nansum((rows - mean_of_present(rows, 1)[:, None]) ** 2, 1)
    variance: Floats = squares / np.maximum((~np.isnan(rows)).sum(1) - 1, 1)
    return variance
