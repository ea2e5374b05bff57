"""Redraws a scan in the contrast of a guide that lies on it, by a model learnt from the scan.

Each voxel has a hidden level: what the guide's sequence would have shown there, as a share of its
bright tissue. That lies near the guide's own level. A curve, a bias field and noise turn it into
the scan's intensity. Where two tissues look alike, as in FLAIR, the guide decides between them.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from atlasbench.imaging.volumes import Mask
from atlasbench.registration.any_contrast import hats
from atlasbench_registry import Floats, Labels

Difference = Literal["", "faint", "other"]

_LEVELS, _BRIGHTEST, _SPREAD = 14, 1.05, 0.2
_LEAST_TISSUE, _GREY, _FAINT_GREY = 0.6, 0.68, 0.82
_ROUNDS, _ROUNDS_BY_THE_GUIDE, _MOST_SAMPLES = 16, 3, 15_000
_WAVES, _STIFFNESS = 5, 3e-5
_LEAST_NOISE, _OUTLIERS, _MOST_BIAS = 0.03, 0.01, 2.5
# The rows and columns of the tables that stand in for an exponential at each voxel and level.
_USUAL, _SHOWN = np.linspace(0, _BRIGHTEST, 64), np.linspace(0, 4, 256)


@dataclass(frozen=True)
class Contrast:
    """The mean and the deviation in a scan of each of the `levels`, once its `bias` is removed.

    That is a sum of cosines over the field of view, so any grid that has it will do. It is kept
    near its `middle`.
    """

    levels: Floats
    means: Floats
    deviations: Floats
    bias: Floats
    middle: float

    @classmethod
    def learnt(cls, scan: Floats, guide: Floats, where: Mask, most_noise: float = 1) -> "Contrast":
        """By expectation-maximisation. `guide` holds levels, and the scan's background is 0.

        `most_noise` limits the deviation in tissue, as a share of the mean intensity.
        """
        voxels = np.argwhere(where)
        voxels = voxels[:: len(voxels) // _MOST_SAMPLES + 1].T
        usual, unit = guide[*voxels], max(float(scan[*voxels].mean()), 1e-6)
        values, (x, y, z) = scan[*voxels] / unit, map(_waves, scan.shape)
        terms = np.einsum("ni,nj,nk->nijk", x[voxels[0]], y[voxels[1]], z[voxels[2]]).reshape(
            len(usual), -1
        )
        darkest = min(float(np.percentile(usual, 0.5)), 0.3)
        levels = np.linspace(darkest - 0.05, _BRIGHTEST, _LEVELS)
        # In T1 the knots are fluid, grey matter and white matter.
        curves, prior = hats(levels, np.array([darkest, _GREY, 1])), _near(levels, usual)
        gain: Floats = np.ones(len(values))
        beliefs = prior**8
        for number in range(_ROUNDS):
            beliefs /= beliefs.sum(1, keepdims=True)
            even, counts = values / gain, beliefs.sum(0) + 1e-6
            means = _smooth(even @ beliefs / counts, counts, curves)
            spreads = np.sqrt(((even[:, None] - means) ** 2 * beliefs).sum(0) / counts)
            deviations = _smooth(spreads, counts, curves).clip(
                _LEAST_NOISE, np.where(levels > _LEAST_TISSUE, most_noise, 1)
            )
            # At first by the guide alone, or a dark region would be explained as another tissue.
            if number >= _ROUNDS_BY_THE_GUIDE:
                beliefs = prior * _density(even, means, deviations)
                beliefs /= beliefs.sum(1, keepdims=True)
            expected, variance = beliefs @ means, (beliefs @ deviations) ** 2
            weights = 1 / (variance + (even - expected) ** 2 / 3)
            bias = _bias(terms, values * expected * weights, expected**2 * weights)
            # Its mean can be anything if the tissue fills only a corner of the field of view.
            middle = float(np.clip(bias[0], 1 / _MOST_BIAS, _MOST_BIAS))
            gain = _gain(terms @ bias, middle)
        return cls(levels, means, deviations, bias * unit, middle * unit)

    @property
    def difference(self) -> Difference:
        """From the guide's: tissues in an `other` order, or in its order but `faint`."""
        dark, grey, bright = np.interp([0, _GREY, 1], self.levels, self.means)
        return (
            "other" if not dark < grey < bright else "faint" if grey > _FAINT_GREY * bright else ""
        )

    @property
    def fluid(self) -> float:
        """The guide's darkest tissue, as a share of its grey one."""
        return float(self.means[0] / np.interp(_GREY, self.levels, self.means))

    @property
    def is_ambiguous(self) -> bool:
        """Whether bright tissue looks like a mix of fluid and grey matter, as in FLAIR."""
        return self.difference == "other" and self.fluid < 1

    def shown(self, scan: Floats) -> Labels:
        """Each voxel's intensity without the bias field, as `redrawn` and `odds` take it."""
        weights = self.bias.reshape((_WAVES,) * 3).astype(np.float32)
        field = np.einsum("ijk,xi,yj,zk->xyz", weights, *map(_waves, scan.shape), optimize=True)
        return _nearest(scan / _gain(field, self.middle), _SHOWN)

    def redrawn(self, shown: Labels, guide: Floats) -> Floats:
        """Each voxel's expected level."""
        prior, density = _near(self.levels, _USUAL), _density(_SHOWN, self.means, self.deviations)
        table = (prior * self.levels) @ density.T / (prior @ density.T)
        return np.asarray(table.astype(np.float32)[_nearest(guide, _USUAL), shown])

    def odds(self, shown: Labels, guide: Floats, outside: Mask) -> Floats:
        """The log odds that each voxel is the guide's tissue, and not like those `outside`."""
        counts = np.bincount(shown[outside], minlength=len(_SHOWN)) / max(outside.sum(), 1)
        other = ndimage.gaussian_filter1d(counts, 3) / _SHOWN[1] + 5 * _OUTLIERS
        own = _near(self.levels, _USUAL) @ _density(_SHOWN, self.means, self.deviations).T
        return np.asarray(np.log(own / other).astype(np.float32)[_nearest(guide, _USUAL), shown])


def _near(levels: Floats, usual: Floats) -> Floats:
    """(usual, levels): each level's probability."""
    bells = np.exp(-0.5 * ((levels - usual.clip(max=_BRIGHTEST)[:, None]) / _SPREAD) ** 2)
    return np.asarray(bells / bells.sum(1, keepdims=True))


def _density(values: Floats, means: Floats, deviations: Floats) -> Floats:
    bells = np.exp(-0.5 * ((values[:, None] - means) / deviations) ** 2)
    return np.asarray(bells / (np.sqrt(2 * np.pi) * deviations) + _OUTLIERS)


def _nearest(values: Floats, steps: Floats) -> Labels:
    return np.clip(values * np.float32(1 / steps[1]) + 0.5, 0, len(steps) - 1).astype(np.uint8)


def _gain(field: Floats, middle: float) -> Floats:
    return np.asarray(np.clip(field, middle / _MOST_BIAS, middle * _MOST_BIAS))


def _smooth(values: Floats, counts: Floats, curves: Floats) -> Floats:
    weights = np.sqrt(counts + 1e-3 * counts.max())
    return np.asarray(curves @ np.linalg.lstsq(curves * weights[:, None], values * weights)[0])


def _bias(terms: Floats, pulls: Floats, weights: Floats) -> Floats:
    """Least squares, with a price on bending."""
    bending = np.square(np.indices((_WAVES,) * 3)).sum(0).ravel() ** 2
    gram = (terms.T * weights.astype(np.float32)) @ terms
    ridge = np.diag(gram[0, 0] * (_STIFFNESS * bending + 1e-6))
    return np.linalg.solve(gram + ridge, pulls @ terms)


def _waves(size: int) -> Floats:
    """(size, waves): the lowest cosines along an axis."""
    return np.cos(np.pi * np.outer((np.arange(size) + 0.5) / size, range(_WAVES))).astype(
        np.float32
    )
