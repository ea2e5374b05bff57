"""Why a new scan, or what was found in it, is unlike the training scans."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel

from atlasbench.store.facts import Likeness
from atlasbench_registry import Floats

_LEAST_SHARE_OF_CORRELATION = 0.55
_MOST_UNSEEN = 0.06
_MOST_STRETCH = 1.45
# Volumes are compared as logarithms. A few training scans understate how much people differ.
_MOST_DEVIATIONS = 4
_LEAST_SPREAD_OF_TOTAL, _LEAST_SPREAD_OF_ONE = 0.1, 0.2
_MOST_ODD_STRUCTURES = 0.1
# Smaller structures are missed in good scans too.
_SMALLEST_MM3 = 200


class UsualVolumes(BaseModel):
    """The mean and the deviation of the logarithms of the training scans' volumes, in mm³.

    The first of each is that of all structures together, and the rest are the classes'.
    """

    means: list[float]
    deviations: list[float]

    @classmethod
    def of(cls, volumes: Floats) -> "UsualVolumes":
        """From (scans, structures)."""
        logarithms = np.log1p(np.c_[volumes.sum(1), volumes])
        return cls(means=logarithms.mean(0).tolist(), deviations=logarithms.std(0).tolist())


def doubts_of_likeness(own: Likeness, usual: Sequence[Likeness]) -> Iterator[str]:
    expected = float(np.median([each["correlation"] for each in usual]))
    if own["correlation"] < _LEAST_SHARE_OF_CORRELATION * expected:
        yield (
            f"its contrast or its anatomy is unlike the training scans': its correlation with "
            f"their mean is {own['correlation']:.2f}, and theirs is {expected:.2f}"
        )
        return
    seen = [each["seen"] for each in usual]
    if own["seen"] < min(seen) - _MOST_UNSEEN - np.ptp(seen):
        yield f"its field of view may be cut: it lacks {1 - own['seen']:.0%} of what they show"
    if own["stretch"] > max(_MOST_STRETCH, *(1.1 * each["stretch"] for each in usual)):
        yield f"it fits the training scans only if stretched {own['stretch']:.1f} times"


def doubts_of_volumes(
    volumes: Floats, usual: UsualVolumes, names: Sequence[str], scale: float
) -> Iterator[str]:
    """`volumes` and `names` have an item for each structure."""
    means, found = np.array(usual.means), np.log1p([volumes.sum(), *volumes])
    least = [_LEAST_SPREAD_OF_TOTAL] + [_LEAST_SPREAD_OF_ONE] * len(volumes)
    off = np.abs(found - means) / np.maximum(usual.deviations, least)
    judged = np.expm1(means[1:]) >= _SMALLEST_MM3 * scale**3
    odd = judged & (off[1:] > _MOST_DEVIATIONS)

    def against(index: int) -> str:
        return (
            f"{np.expm1(found[index]) / 1000:,.4g} mL, against {np.expm1(means[index]) / 1000:,.4g}"
        )

    if off[0] > _MOST_DEVIATIONS:
        yield f"its volumes are unlike the training scans': the total is {against(0)}"
    elif odd.sum() > _MOST_ODD_STRUCTURES * judged.sum():
        worst = int(np.argmax(off[1:] * odd))
        yield (
            f"{odd.sum()} of its volumes are unlike the training scans', such as "
            f"{names[worst]}: {against(worst + 1)}"
        )
