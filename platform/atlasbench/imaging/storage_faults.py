"""Mends intensities that a file's number type or a tool's padding has spoilt."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench_registry import Floats

_MOST_OF_THE_RANGE = 0.7
_RARE = 0.02


def mended(stored: NDArray[Any], on_doubt: Callable[[str], None]) -> Floats:
    """As float32. A scan with no negative voxel needs nothing."""
    values = stored.astype(np.float32)
    if values.min() >= 0:
        return values
    if _has_overflowed(stored):
        wrapped = values < 0
        on_doubt(f"has {wrapped.sum():,} voxels that overflowed {stored.dtype}; they are restored")
        values[wrapped] += 2.0 ** (8 * stored.itemsize)
    lowest, raised = values.min(), np.zeros(values.shape, bool)
    while values.min() < 0 and (floor := _floor_above_outliers(values)) is not None:
        raised |= values < floor
        values = np.maximum(values, floor)
    if raised.any():
        on_doubt(
            f"has {raised.sum():,} voxels far below all others, down to {lowest:.6g}; they count "
            "as background"
        )
    return values


def _has_overflowed(stored: NDArray[Any]) -> bool:
    """Unsigned values in a signed type: the brightest go on from its lowest end."""
    if stored.dtype.kind != "i":
        return False
    steps = np.abs(np.diff(stored.astype(np.float32), axis=0))[np.diff(stored < 0, axis=0)]
    # In a signed image, neighbours on both sides of 0 are near each other.
    return bool(len(steps) and np.median(steps) > _MOST_OF_THE_RANGE * 2.0 ** (8 * stored.itemsize))


def _floor_above_outliers(values: Floats) -> float | None:
    """Outliers lie beyond a wide gap, or are a few negative voxels of a magnitude image."""
    is_far = values <= values.min() / 2
    rest = values[~is_far]
    if not len(rest) or rest.min() == rest.max():
        return None
    low = float(rest.min())
    top = float(np.percentile(rest[rest > low], 99.5))
    if low - values[is_far].max() > top - low:
        return 0 if low >= 0 else low - 0.1 * (top - low)
    is_rare = np.count_nonzero(values < 0) < _RARE * np.count_nonzero(values)
    return 0 if is_rare and -values.min() > top / 4 else None
