"""Overlap and surface distances for every label of a case. `docs/metrics.md` defines them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from atlasbench.imaging.classes import to_classes
from atlasbench_registry import Floats, Labels

METRICS = ("dice", "asd_mm", "hd95_mm", "nsd", "truth_mm3", "predicted_mm3")
# Headers round their spacing: a step of 1.00002 mm must not fall outside a tolerance of 1 mm.
_HEADER_ROUNDING = 1 + 1e-3


def score_labels(
    truth: Labels,
    prediction: Labels,
    spacing: Sequence[float],
    ids: Sequence[int],
    tolerance_mm: float = 1.0,
) -> list[dict[str, float]]:
    """Return a row for each of `ids` that either (x, y, z) map holds."""
    ids = [0, *sorted(ids)]
    truth, prediction = to_classes(truth, ids), to_classes(prediction, ids)
    true_sizes, predicted_sizes, overlaps = (
        np.bincount(voxels, minlength=len(ids))
        for voxels in (truth[truth > 0], prediction[prediction > 0], truth[truth == prediction])
    )
    surfaces = zip(_surfaces(truth, len(ids)), _surfaces(prediction, len(ids)), strict=True)
    diagonal = float(np.linalg.norm(np.multiply(truth.shape, spacing)))
    rows = []
    for index, (first, second) in enumerate(surfaces, start=1):
        if len(first) == len(second) == 0:
            continue
        asd, hd95, nsd = diagonal, diagonal, 0.0
        if len(first) and len(second):
            there = _distances(first, second, truth.shape, spacing)
            back = _distances(second, first, truth.shape, spacing)
            asd = (there.mean() + back.mean()) / 2
            hd95 = max(float(np.percentile(each, 95)) for each in (there, back))
            nsd = float(np.mean(np.concatenate([there, back]) <= tolerance_mm * _HEADER_ROUNDING))
        sizes = true_sizes[index], predicted_sizes[index]
        volumes = (size * math.prod(spacing) for size in sizes)
        values = (2 * overlaps[index] / sum(sizes), asd, hd95, nsd, *volumes)
        rows.append({"label": ids[index], **dict(zip(METRICS, map(float, values), strict=True))})
    return rows


def mean_dice(truth: Labels, prediction: Labels, classes: int) -> float:
    """Mean Dice over the foreground classes that either map holds; 1 if there are none."""
    sizes = sum(np.bincount(side.ravel(), minlength=classes) for side in (truth, prediction))
    overlaps = np.bincount(truth[truth == prediction], minlength=classes)
    present = np.flatnonzero(np.asarray(sizes)[1:]) + 1
    return (
        float(np.mean(2 * overlaps[present] / np.asarray(sizes)[present])) if len(present) else 1.0
    )


def grouped_dice(
    truth: Labels, prediction: Labels, ids: Sequence[int], groupings: Sequence[Sequence[int]]
) -> list[float]:
    """Mean Dice with the labels merged, for each way of giving each of `ids` a group."""
    if not groupings:
        return []
    truth, prediction = (to_classes(side, (0, *ids)) for side in (truth, prediction))
    either = (truth > 0) | (prediction > 0)
    truth, prediction = truth[either], prediction[either]
    tables = (np.array([0, *groups]) for groups in groupings)
    return [mean_dice(table[truth], table[prediction], table.max() + 1) for table in tables]


def surface_distances(
    truth: Labels, prediction: Labels, spacing: Sequence[float], classes: int
) -> Floats:
    """How far each predicted surface voxel is from its class's true surface. NaN elsewhere."""
    distances = np.full(truth.shape, np.nan, np.float32)
    for true, own in zip(_surfaces(truth, classes), _surfaces(prediction, classes), strict=True):
        distances.flat[own] = _distances(own, true, truth.shape, spacing) if len(true) else np.inf
    return distances


def _surfaces(classes: Labels, count: int) -> Iterator[NDArray[Any]]:
    """The sorted flat indices of each foreground class's surface, all found in one pass."""
    on_surface = np.zeros(classes.shape, bool)
    for axis in range(3):
        values, marks = np.moveaxis(classes, axis, 0), np.moveaxis(on_surface, axis, 0)
        differs = values[1:] != values[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
        marks[[0, -1]] = True
    voxels = np.flatnonzero(on_surface & (classes > 0))
    owners = classes.ravel()[voxels]
    ends = np.cumsum(np.bincount(owners, minlength=count))
    yield from np.split(voxels[np.argsort(owners, kind="stable")], ends[:-1])[1:]


def _distances(
    origins: NDArray[Any], surface: NDArray[Any], shape: Sequence[int], spacing: Sequence[float]
) -> Floats:
    def in_mm(voxels: NDArray[Any]) -> Floats:
        points: Floats = np.stack(np.unravel_index(voxels, shape), 1) * np.asarray(spacing)
        return points

    apart = surface[np.searchsorted(surface, origins).clip(max=len(surface) - 1)] != origins
    tree = KDTree(in_mm(surface), balanced_tree=False, compact_nodes=False)
    distances = np.zeros(len(origins))
    distances[apart] = tree.query(in_mm(origins[apart]))[0]
    return distances
