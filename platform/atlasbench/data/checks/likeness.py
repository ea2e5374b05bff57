"""What most scans of a dataset are like, and warnings of those that are not."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from atlasbench.data.cases import Finding, Scan
from atlasbench.spec.keys import PrepareSpec

Spacing = tuple[float, ...]

_SAME_SPACING, _THICK = 1.05, 2.2
OTHER_KIND = {"brain": "head", "head": "brain"}


def differs(spacing: Spacing, other: Spacing) -> bool:
    return bool(np.abs(np.log(np.divide(spacing, other))).max() > np.log(_SAME_SPACING))


def is_thick(spacing: Spacing, usual: Spacing) -> bool:
    return bool(np.divide(spacing, usual).max() > _THICK)


def usual_spacing(spacings: Sequence[Spacing]) -> Spacing:
    """The median. Of mixed ones it is one that occurs, so that fewer scans are resampled."""
    median = tuple(np.median(spacings, 0).tolist())
    if not any(differs(each, median) for each in set(spacings)):
        return median
    return tuple(np.quantile(spacings, 0.5, axis=0, method="higher").tolist())


def shows(scan: Scan, prepare: PrepareSpec) -> str:
    """What it shows once any mask is applied."""
    is_masked = scan.mask or prepare.brain_mask
    return "brain" if is_masked and scan.image.shows == "head" else scan.image.shows


def usually_shown(scans: Iterable[Scan], prepare: PrepareSpec) -> str:
    kinds = [shows(scan, prepare) for scan in scans]
    return max(("brain", "head", "other", ""), key=kinds.count)


def unlike_scans(scans: Collection[Scan], prepare: PrepareSpec) -> Iterator[Finding]:
    heads, brains = ([s.id for s in scans if shows(s, prepare) == k] for k in ("head", "brain"))
    if heads and brains:
        fix = (
            "Those unlike most training scans are stripped, or get their average skull. "
            "`atlasbench data masks` saves the masks, and dataset.mask_folder replaces them; "
            "prepare.brain_mask strips every scan."
            if prepare.match_stripping
            else "Give masks, or set prepare.brain_mask or prepare.match_stripping."
        )
        facts = f"there is a skull in {_some(heads)}, and none in {_some(brains)}"
        yield Finding("warning", f"{facts}. {fix}")
    if noisy := [scan.id for scan in scans if scan.image.noisy]:
        message = f"the background of {_some(noisy)} is bright noise, as MP2RAGE's. It is blanked."
        yield Finding("warning", message)
    if not scans or prepare.spacing or prepare.aligns:
        return
    spacings = {scan.id: scan.image.grid.canonical().spacing for scan in scans}
    usual = usual_spacing(list(spacings.values()))
    if others := [case for case, own in spacings.items() if differs(own, usual)]:
        yield Finding(
            "warning",
            f"the spacings are mixed: {in_mm(usual)}, but not in {_some(others)}. Methods that "
            "learn get every scan at the training scans' median; prepare.spacing chooses another.",
        )


def in_mm(spacing: Spacing) -> str:
    return "×".join(f"{size:.3g}" for size in spacing) + " mm"


def _some(cases: Sequence[str]) -> str:
    shown = ", ".join([*map(repr, cases[:3]), *["…"] * (len(cases) > 3)])
    return f"{len(cases)} scans ({shown})" if cases[1:] else shown
