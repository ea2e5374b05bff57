"""Brings an atlas's intensities to its target's, given samples of the two as aligned so far."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from atlasbench_registry import Floats
from atlasbench_registry.kernels import in_slabs, kernel

_ENTRIES = 256
_FEWEST_SAMPLES = 50
_BLANK = 0.05
_BIAS_SIGMA_MM = 15.0
_MOST_GAIN = 1.5


@dataclass(frozen=True)
class Table:
    """A piecewise linear map. `values` are those of even steps from `low` to `high`."""

    low: float
    high: float
    values: Floats

    def __call__(self, intensities: Floats) -> Floats:
        mapped = np.empty(intensities.shape, np.float32)
        self._apply(intensities, self.values, mapped)
        return mapped

    def quantised(self, intensities: Floats) -> tuple[NDArray[np.uint16], float]:
        """The mapped intensities as whole numbers, and the size of their unit."""
        unit = max(float(self.values.max()), 1e-6) / 65000
        mapped = np.empty(intensities.shape, np.uint16)
        self._apply(intensities, self.values / unit + 0.5, mapped)
        return mapped, unit

    def _apply(self, intensities: Floats, values: Floats, out: NDArray[np.generic]) -> None:
        scale = (len(values) - 1) / max(self.high - self.low, 1e-6)
        flat = np.ascontiguousarray(intensities, np.float32).ravel()
        ends = np.float32(self.low), np.float32(scale)
        in_slabs(_look_up, len(flat), flat, *ends, values.astype(np.float32), out.ravel())


def matched_quantiles(fixed: Floats, warped: Floats, low: float, high: float) -> Table:
    """Match the quantiles of the tissue. `fixed` starts at 0, and the atlas at `low`."""
    steps, tissue = np.linspace(low, high, _ENTRIES), (fixed > _BLANK) & (warped > low + _BLANK)
    if np.count_nonzero(tissue) < _FEWEST_SAMPLES:
        return Table(low, high, steps - low)
    own, theirs = (np.percentile(each[tissue], np.linspace(1, 99, 15)) for each in (warped, fixed))
    return Table(low, high, np.interp(steps, [low, *own], [0, *theirs]))


def bias_gain(
    fixed: Floats, matched: Floats, where: NDArray[np.bool_], spacing: tuple[float, ...]
) -> Floats:
    """The smooth factor that gives the target the atlas's bias field. Volumes are (x, y, z)."""
    tissue = where * (fixed > _BLANK) * (matched > _BLANK)
    sigmas = np.divide(_BIAS_SIGMA_MM, spacing)
    theirs, own = (
        ndimage.gaussian_filter(tissue * each, sigmas, truncate=2.5) + 1e-2
        for each in (matched, fixed)
    )
    gain: Floats = (theirs / own).clip(1 / _MOST_GAIN, _MOST_GAIN)
    return gain


@kernel
def _look_up(
    start: int, stop: int, given: Floats, low: float, scale: float, values: Floats, out: Floats
) -> None:
    last = np.float32(len(values) - 1.001)
    for i in range(np.uint64(start), np.uint64(stop)):
        place = min(max((given[i] - low) * scale, np.float32(0)), last)
        entry = np.uint32(np.int32(place))
        rise = values[entry + np.uint32(1)] - values[entry]
        out[i] = values[entry] + (place - np.float32(entry)) * rise
