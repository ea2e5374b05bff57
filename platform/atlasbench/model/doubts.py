"""Judges a new scan's result: whether it fits the scan, and is like the training scans'."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from atlasbench.imaging.volumes import LabelMap, Mask
from atlasbench.store.facts import Likeness
from atlasbench_registry import Floats

# Shares of how well the training scans' own labels fit them.
_DOUBTFUL_FIT, _FAILED_FIT = 0.5, 0.35
# Under this, as for the amygdala or the pallidum alone, even true labels' fits differ severalfold.
_LEAST_TELLING_FIT = 0.3
LEAST_SHARE_OF_CORRELATION, _UNRELATED = 0.55, 0.25
_MOST_UNSEEN = 0.06
_MOST_STRETCH = 1.45
# Volumes are compared as logarithms. A few training scans understate how much people differ.
_MOST_DEVIATIONS = 4
_LEAST_SPREAD_OF_TOTAL, _LEAST_SPREAD_OF_ONE = 0.1, 0.2
_MOST_ODD_STRUCTURES = 0.1
# Smaller structures are missed in good scans too.
_SMALLEST_MM3 = 200
# Areas on the field of view's faces, in the square of the volume's cube root. A ball that shows
# 0.25 has lost about 1% of itself.
_CUT_STRUCTURE, _CUT_SCAN = 0.25, 0.25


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


@dataclass(frozen=True)
class Evidence:
    """What is known of one result. `classes` are in RAS order, and `names` lack the background.

    `fit` is a share of the training labels'. `likeness` is its own, and then theirs.
    """

    classes: LabelMap
    names: Sequence[str]
    fit: float | None
    usual: UsualVolumes | None
    likeness: tuple[Likeness, Sequence[Likeness]] | None
    failed_registrations: Sequence[str] = ()


@dataclass(frozen=True)
class Verdict:
    """`structures` has each one's status: `ok`, `cut`, `unusual` or `failed`."""

    doubts: list[str] = field(default_factory=list)
    is_garbage: bool = False
    structures: list[str] = field(default_factory=list)
    fit: float | None = None


def share_of_fit(own: float, usual: float | None) -> float | None:
    return own / usual if usual and usual >= _LEAST_TELLING_FIT else None


def judged(evidence: Evidence) -> Verdict:
    classes, names, fit, usual = evidence.classes, evidence.names, evidence.fit, evidence.usual
    voxel, count = classes.grid.spacing, len(names) + 1
    volumes = np.bincount(classes.array.ravel("K"), minlength=count)[1:] * math.prod(voxel)
    if not volumes.any():
        return Verdict(["no structure was found"], True, ["failed"] * len(names), fit)
    areas = sum(
        np.bincount(classes.array.take([0, -1], axis).ravel(), minlength=count)[1:]
        * math.prod(voxel)
        / mm
        for axis, mm in enumerate(voxel)
    )
    is_cut = areas > _CUT_STRUCTURE * volumes ** (2 / 3)
    unlike, of_view = _of_likeness(*evidence.likeness) if evidence.likeness else ([], [])
    if not of_view and np.sum(areas) > _CUT_SCAN * volumes.sum() ** (2 / 3):
        of_view = [f"its field of view cuts structures, such as {names[int(np.argmax(areas))]}"]
    is_odd, of_volumes = np.zeros(len(names), bool), []
    if usual:
        is_cut |= bool(of_view) & (volumes < np.expm1(usual.means[1:]) / 2)
        is_odd = _odd(volumes, usual, classes.grid.scale) & ~is_cut
        of_volumes = [
            *_of_volumes(volumes, usual, is_odd, names, classes.grid.scale, bool(of_view))
        ]
    doubts = [*unlike, *of_view, *evidence.failed_registrations, *of_volumes]
    if fit is not None and fit < _DOUBTFUL_FIT:
        doubts.insert(
            0, f"its labels fit it only {max(fit, 0):.0%} as well as the training scans' do"
        )
    is_garbage = bool(
        (fit is not None and fit < _FAILED_FIT)
        or (unlike and (of_volumes or evidence.failed_registrations))
        or (evidence.likeness and _is_unrelated(*evidence.likeness))
    )
    statuses = np.select(
        [np.full(len(names), is_garbage), is_cut, is_odd], ["failed", "cut", "unusual"], "ok"
    )
    return Verdict(doubts, is_garbage, statuses.tolist(), fit)


def share_of_correlation(own: Likeness, usual: Sequence[Likeness]) -> float:
    return own["correlation"] / max(float(np.median([each["correlation"] for each in usual])), 1e-6)


def _is_unrelated(own: Likeness, usual: Sequence[Likeness]) -> bool:
    """Training scans of mixed contrasts are no measure of that."""
    is_measure = min(each["correlation"] for each in usual) > _UNRELATED
    return is_measure and abs(share_of_correlation(own, usual)) < _UNRELATED


def _of_likeness(own: Likeness, usual: Sequence[Likeness]) -> tuple[list[str], list[str]]:
    """The doubts of its anatomy, and those of its field of view."""
    if (share := share_of_correlation(own, usual)) < LEAST_SHARE_OF_CORRELATION:
        how = f"it correlates with their mean only {max(share, 0):.0%} as well as they do"
        return [f"its contrast or its anatomy is unlike the training scans': {how}"], []
    seen, unlike, of_view = [each["seen"] for each in usual], [], []
    if own["seen"] < min(seen) - _MOST_UNSEEN - np.ptp(seen):
        of_view = [f"its field of view is cut: it lacks {1 - own['seen']:.0%} of what they show"]
    if own["stretch"] > max(_MOST_STRETCH, *(1.1 * each["stretch"] for each in usual)):
        unlike = [f"it fits the training scans only if stretched {own['stretch']:.1f} times"]
    return unlike, of_view


def _deviations(volumes: Floats, usual: UsualVolumes) -> Floats:
    """Of the total, and then of each structure."""
    least = [_LEAST_SPREAD_OF_TOTAL] + [_LEAST_SPREAD_OF_ONE] * len(volumes)
    off = np.log1p([volumes.sum(), *volumes]) - usual.means
    return np.asarray(np.abs(off) / np.maximum(usual.deviations, least))


def _is_large(usual: UsualVolumes, scale: float) -> Mask:
    return np.asarray(np.expm1(usual.means[1:]) >= _SMALLEST_MM3 * scale**3)


def _odd(volumes: Floats, usual: UsualVolumes, scale: float) -> Mask:
    return _is_large(usual, scale) & (_deviations(volumes, usual)[1:] > _MOST_DEVIATIONS)


def _of_volumes(
    volumes: Floats,
    usual: UsualVolumes,
    is_odd: Mask,
    names: Sequence[str],
    scale: float,
    is_cut: bool,
) -> Iterator[str]:
    off = _deviations(volumes, usual)

    def against(index: int) -> str:
        own = [volumes.sum(), *volumes][index]
        return f"{own / 1000:,.4g} mL, against {np.expm1(usual.means[index]) / 1000:,.4g}"

    if off[0] > _MOST_DEVIATIONS and not is_cut:
        yield f"its volumes are unlike the training scans': the total is {against(0)}"
    elif is_odd.sum() > _MOST_ODD_STRUCTURES * _is_large(usual, scale).sum():
        worst = int(np.argmax(off[1:] * is_odd))
        yield (
            f"{is_odd.sum()} of its volumes are unlike the training scans', such as "
            f"{names[worst]}: {against(worst + 1)}"
        )
