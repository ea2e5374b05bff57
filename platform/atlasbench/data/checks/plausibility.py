"""Finds cases that can be read but look wrong. These are warnings: each has innocent causes."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from nibabel import affines
from scipy.spatial.transform import Rotation

from atlasbench.data.cases import Finding, Scan
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.intensities import with_lowest_background
from atlasbench.imaging.label_fit import label_fit
from atlasbench.imaging.specks import find_specks
from atlasbench.imaging.volumes import Image, LabelMap, Volume
from atlasbench_registry import Floats

# A newborn's brain has 350 mL, the largest adults' 2,000, and a head with its neck 6,000.
_SMALLEST_BRAIN_ML, _LARGEST_BRAIN_ML, _LARGEST_HEAD_ML = 200, 2500, 8000
# A zebrafish's has 0.01 mL.
_SMALLEST_ANIMAL_ML = 0.002
# Of only two cases, neither is the usual one, and only a wrong unit stands out.
_MOST_TIMES_THE_MEDIAN, _MOST_TIMES_THE_OTHER = 1.8, 10
_MOST_TURN, _MOST_OTHER_SHAPE = math.radians(60), 0.45
_SIDE = re.compile(r"(?i)(?<![a-z])(?:(left|lh|l)|right|rh|r)(?![a-z])")


@dataclass(frozen=True)
class Measures:
    """The figures by which one case is compared with the others.

    `ids`, `volumes_mm3`, `centres` (RAS mm), `blank` and `dark` have an item for each label.

    `blank` is a label's share on a blank background, and `dark` that on nearly black voxels.
    `spreads` are the deviations in mm of all labelled voxels along each axis.
    `specks` has each one's label, voxels and distance in mm.
    `signature` is equal for scans that differ only in their header or intensity scale.
    """

    signature: str
    tissue_ml: float
    tissue_voxels: int
    stripped: bool
    dark: list[float]
    ids: list[int]
    volumes_mm3: list[float]
    centres: list[list[float]]
    blank: list[float]
    specks: list[list[float]]
    spreads: list[float]
    label_fit: float


def measure(image: Volume, labels: Volume) -> Measures:
    assert isinstance(image, Image) and isinstance(labels, LabelMap)
    values, voxel_mm3 = with_lowest_background(image.array), math.prod(image.grid.spacing)
    lowest = values.min()
    imaged = np.flatnonzero(values > lowest)
    sampled = imaged[:: len(imaged) // 5000 + 1]
    sample = values.ravel()[sampled]
    darkest_tissue = lowest + 0.1 * (np.percentile(sample, 99) - lowest) if len(sample) else lowest
    ranks = np.unique(sample, return_inverse=True)[1]
    ids = sorted({0, *labels.ids()})
    where = np.unravel_index(flat := np.flatnonzero(labels.array != 0), labels.array.shape)
    classes, under = to_classes(labels.array.take(flat), ids).astype(np.intp), values.take(flat)
    sizes, blank, dark, *sums = (
        np.bincount(classes, weights, len(ids))[1:]
        for weights in (None, under == lowest, under < darkest_tissue, *where)
    )
    return Measures(
        signature=hashlib.sha256(sampled.tobytes() + ranks.tobytes()).hexdigest()[:32],
        tissue_ml=np.count_nonzero(values > darkest_tissue) * voxel_mm3 / 1000,
        tissue_voxels=len(imaged),
        stripped=len(imaged) < 0.7 * values.size and min(values.shape) >= 64,
        dark=(dark / sizes).tolist(),
        ids=ids[1:],
        volumes_mm3=(sizes * voxel_mm3).tolist(),
        centres=affines.apply_affine(labels.affine, (np.array(sums) / sizes).T).tolist(),
        blank=(blank / sizes).tolist(),
        specks=[[each.label, len(each.voxels), each.away_mm] for each in find_specks(labels)],
        label_fit=round(label_fit(image, labels), 3),
        spreads=[
            float(axis.std() * mm) if len(axis) else 0
            for axis, mm in zip(where, labels.grid.spacing, strict=True)
        ],
    )


def implausibilities(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures], names: Mapping[int, str]
) -> list[Finding]:
    turned = dict(_turned(scans, measures))
    sides = (each for each in _swapped(scans, measures, names) if each[0] not in turned)
    return [
        *(Finding("warning", m, case, "same person") for case, m in _duplicates(scans, measures)),
        *(Finding("warning", message, case) for case, message in _volumes(scans, measures)),
        *(Finding("warning", m, case, "misplaced") for case, m in _outside(scans, measures, names)),
        *(Finding("warning", m, case, "swapped") for case, m in sides),
        *(Finding("warning", message, case) for case, message in turned.items()),
    ]


def _duplicates(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures]
) -> Iterator[tuple[str, str]]:
    first: dict[str, str] = {}
    for case, own in measures.items():
        other = first.setdefault(own.signature, case)
        if scans[other].subject != scans[case].subject:
            yield (
                case,
                f"{scans[case].image.path} is a duplicate of the scan of '{other}'. Remove one, or "
                "give both one subject, so that it is not in both training and test.",
            )


def _volumes(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures]
) -> Iterator[tuple[str, str]]:
    labelled = {case: sum(own.volumes_mm3) / 1000 for case, own in measures.items()}
    median = float(np.median([ml for ml in labelled.values() if ml] or [0]))
    most = _MOST_TIMES_THE_MEDIAN if len(labelled) > 2 else _MOST_TIMES_THE_OTHER
    for case, own in measures.items():
        image, ml = scans[case].image, labelled[case]
        if not ml:
            yield case, f"{scans[case].label.path} holds no label."
            continue
        is_human = own.stripped and image.grid.scale == 1
        too_small = own.tissue_ml < (_SMALLEST_BRAIN_ML if is_human else _SMALLEST_ANIMAL_ML)
        if too_small or own.tissue_ml > _LARGEST_HEAD_ML or ml > _LARGEST_BRAIN_ML:
            fact = f"{own.tissue_ml:,.4g} mL of tissue, {ml:,.4g} mL of it labelled"
        elif max(ml / median, median / ml) > most:
            fact = f"{ml:,.4g} mL are labelled, against a median of {median:,.4g}"
        else:
            continue
        yield (
            case,
            f"{image.path} has an implausible brain volume: {fact}. Check the spacing in its "
            f"header: {image.grid}.",
        )


def _outside(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures], scored: Mapping[int, str]
) -> Iterator[tuple[str, str]]:
    for case, own in measures.items():
        weights = np.multiply(own.volumes_mm3, [label in scored for label in own.ids])
        if not weights.any():
            continue
        blank, dark = (np.average(shares, weights=weights) for shares in (own.blank, own.dark))
        stray = [
            i for i, share in zip(own.ids, own.blank, strict=True) if share > 0.5 and i in scored
        ]
        if blank > 0.02 or dark > 0.25:
            what = f"{max(blank, dark):.0%} of the labelled voxels"
        elif stray:
            what = f"the labels {stray[:5]}"
        else:
            continue
        yield (
            case,
            f"{what} of {scans[case].label.path} lie outside the imaged tissue. Check that it "
            "belongs to this image, and is not shifted or flipped.",
        )


def _turned(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures]
) -> Iterator[tuple[str, str]]:
    """By where its labels lie, or with few labels by the directions in which they spread."""
    labelled = {case: own for case, own in measures.items() if own.ids}
    if len(labelled) < 3:
        return
    usual, spreads = _usual_places(measures), np.median([m.spreads for m in labelled.values()], 0)
    for case, own in labelled.items():
        places = np.array([*_places(own).values()])
        if _is_turned(places, np.array([usual[i] for i in own.ids]), spreads) or _has_other_axes(
            own.spreads, spreads
        ):
            yield (
                case,
                f"by its header, {scans[case].image.path} lies turned against the other scans. "
                "Check the directions of its axes.",
            )


def _is_turned(own: Floats, usual: Floats, spreads: Floats) -> bool:
    """Labels that lie in a plane, or within each other, cannot tell a turn from a mirror image."""
    usual = usual - usual.mean(0)
    if (
        len(own) < 4
        or np.linalg.svd(usual, compute_uv=False)[2] < 0.2 * spreads.min() * len(own) ** 0.5
    ):
        return False
    turn, left_over = Rotation.align_vectors(usual, own)
    return bool(turn.magnitude() > _MOST_TURN and left_over < 0.4 * np.linalg.norm(usual - own))


def _has_other_axes(own: list[float], usual: Floats) -> bool:
    def misfit(spreads: Iterable[float]) -> float:
        return float(np.ptp(np.log((np.array([*spreads]) + 1e-6) / (usual + 1e-6))))

    return misfit(own) > max(_MOST_OTHER_SHAPE, 4 * min(map(misfit, itertools.permutations(own))))


def mirrored_label(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures], names: Mapping[int, str]
) -> str:
    """The name of a right label, if by the headers all of them lie on the left."""
    sides = [(_SIDE.search(names.get(a, "")), a) for a, _, _ in _twins(scans, measures)]
    named = [(bool(side[1]), label) for side, label in sides if side]
    return names[named[0][1]] if named and not any(is_left for is_left, _ in named) else ""


def _swapped(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures], names: Mapping[int, str]
) -> Iterator[tuple[str, str]]:
    twins = _twins(scans, measures)
    for case, own in ((case, _places(each)) for case, each in measures.items() if each.ids):
        present = [(a, b, width) for a, b, width in twins if a in own and b in own]
        if wrong := [(a, b) for a, b, width in present if own[a][0] - own[b][0] > width / 2]:
            yield (
                case,
                f"left and right look swapped in {scans[case].label.path}: {len(wrong)} pairs of "
                f"labels, such as {wrong[0][0]} and {wrong[0][1]}, lie the other way round in most "
                "cases. Check its ids and its orientation.",
            )
    # Animals' headers follow no one convention, so only the summary of `data check` tells of them.
    is_human = all(scan.image.grid.scale == 1 for scan in scans.values())
    if is_human and (name := mirrored_label(scans, measures, names)):
        yield (
            "",
            f"by the headers, '{name}' and every other right label lie on the left. "
            "The scans may all be mirrored, which matters for `predict` on other scans.",
        )


def _twins(
    scans: Mapping[str, Scan], measures: Mapping[str, Measures]
) -> list[tuple[int, int, float]]:
    """Labels whose usual places mirror each other, the left one first, and how far apart."""
    if len(places := _usual_places(measures)) < 2:
        return []
    ids, usual = [*places], np.array([*places.values()])
    twins, scale = [], min(scan.image.grid.scale for scan in scans.values())
    for label, place in zip(ids, usual, strict=True):
        apart = np.linalg.norm(usual - place * (-1, 1, 1), axis=1)
        if place[0] < -scale and apart.min() < -place[0]:
            twins.append((label, ids[apart.argmin()], usual[apart.argmin(), 0] - place[0]))
    return twins


def _usual_places(measures: Mapping[str, Measures]) -> dict[int, Floats]:
    places = [_places(own) for own in measures.values() if own.ids]
    ids = sorted({label for own in places for label in own})
    return {i: np.median([own[i] for own in places if i in own], 0) for i in ids}


def _places(own: Measures) -> dict[int, Floats]:
    centres = np.array(own.centres)
    return dict(zip(own.ids, centres - centres.mean(0), strict=True))
