"""Finds slips in the true labels, each of which a method would be blamed for."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from atlasbench.data.cases import Finding, Scan
from atlasbench.data.checks.plausibility import Measures

_TINY_VOXELS = 20
_MOST_OWN_IDS = 3
_USUALLY_DRAWN, _FEWEST_OTHERS, _CLEAR_VOXELS = 0.9, 3, 10


def label_slips(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures], scored: Collection[int]
) -> list[Finding]:
    voxels: defaultdict[int, dict[str, float]] = defaultdict(dict)
    for case, own in measures.items():
        for label, mm3 in zip(own.ids, own.volumes_mm3, strict=True):
            voxels[label][case] = mm3 / math.prod(scans[case].label.grid.spacing)
    found = list(_interpolated(voxels, len(measures)))
    blamed = {finding.case for finding in found}
    voxels_of_scored = {i: own for i, own in voxels.items() if i in scored and own.keys() - blamed}
    found += [*_strays(voxels_of_scored, len(measures)), *_undrawn(voxels_of_scored, measures)]
    return [*found, *_specks(measures, scored)]


def _interpolated(voxels: Mapping[int, Mapping[str, float]], cases: int) -> Iterator[Finding]:
    only_in = defaultdict(list)
    for label, own in sorted(voxels.items()):
        if len(own) == 1 and cases > 2:
            only_in[next(iter(own))].append(label)
    for case, ids in only_in.items():
        if len(ids) > _MOST_OWN_IDS:
            yield Finding(
                "warning",
                f"it holds {len(ids)} ids that no other case does, such as {ids[:5]}. If it was "
                "interpolated, resample the original by nearest neighbour.",
                case,
            )


def _strays(voxels: Mapping[int, Mapping[str, float]], cases: int) -> Iterator[Finding]:
    largest = {label: max(own.values()) for label, own in voxels.items()}
    most = min(_TINY_VOXELS, 0.05 * np.percentile([*largest.values()] or [0], 75))
    if ids := sorted(
        i for i, own in voxels.items() if largest[i] <= most and len(own) <= cases / 2
    ):
        case, count = next(iter(voxels[ids[0]].items()))
        yield Finding(
            "warning",
            f"the labels {ids} are tiny and in few scans: {ids[0]} has {count:.0f} voxels in "
            f"'{case}'. Each counts as a structure that was missed. To leave them out, set "
            f"dataset.ignore: {ids}.",
        )


def _undrawn(
    voxels: Mapping[int, Mapping[str, float]], measures: Mapping[str, Measures]
) -> Iterator[Finding]:
    """A structure that is tiny in some cases may well be absent in others."""
    least = max(_FEWEST_OTHERS, _USUALLY_DRAWN * (len(measures) - 1))
    usual = {
        i for i, own in voxels.items() if len(own) >= least and min(own.values()) >= _CLEAR_VOXELS
    }
    for case, own in measures.items():
        if usual & {*own.ids} and (ids := sorted(usual - {*own.ids})):
            yield Finding(
                "warning",
                f"it lacks {len(ids)} structures that nearly every other case has: {ids[:20]}. If "
                "they were not drawn, every method is blamed for finding them.",
                case,
            )


def _specks(measures: Mapping[str, Measures], scored: Collection[int]) -> Iterator[Finding]:
    specks = [(case, a, b, c) for case, own in measures.items() for a, b, c in own.specks]
    if specks := sorted((each for each in specks if each[1] in scored), key=lambda each: -each[3]):
        shown = "; ".join(
            f"{count:.0f} voxels of {label:.0f} in '{case}', {away:.{int(away < 10)}f} mm away"
            for case, label, count, away in specks[:5]
        )
        yield Finding(
            "warning",
            f"{len(specks)} specks lie far from their structures, and lengthen surface distances: "
            f"{shown}. To leave them out, set dataset.drop_specks: true.",
        )
