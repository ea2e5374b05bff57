"""Specks: a few voxels of a label, far from the structure that the rest of it forms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from atlasbench.imaging.volumes import LabelMap
from atlasbench_registry import Labels

_MOST_VOXELS, _LEAST_MM = 10, 15
# A label that is not mostly one piece, as lesions are not, has no place that a speck is far from.
_LEAST_MAIN_SHARE = 0.9
# Voxels in cells that do not touch are at least this far apart.
_CELL_MM = 5


@dataclass(frozen=True)
class Speck:
    """`voxels` is (count, 3). `away_mm` is the distance to the larger pieces of its label."""

    label: int
    voxels: Labels
    away_mm: float


def find_specks(labels: LabelMap) -> Iterator[Speck]:
    flat, spacing = np.flatnonzero(labels.array != 0), np.array(labels.at_human_size().grid.spacing)
    owners, cell = labels.array.take(flat), np.ceil(_CELL_MM / spacing - 0.01).astype(int).tolist()
    order = np.argsort(owners, kind="stable")
    ids, starts = np.unique(owners[order], return_index=True)
    for label, own in zip(ids, np.split(flat[order], starts[1:]), strict=False):
        axes = np.unravel_index(own, labels.array.shape)
        cells = tuple((axis - axis.min()) // side for axis, side in zip(axes, cell, strict=True))
        occupied = np.zeros([axis.max() + 1 for axis in cells], bool)
        occupied[cells] = True
        pieces, count = ndimage.label(occupied, np.ones((3, 3, 3)))
        if count == 1:
            continue
        sizes, voxels = np.bincount(piece := pieces[cells]), np.stack(axes, 1)
        is_small = sizes[piece] <= _MOST_VOXELS
        if is_small.any() and sizes.max() > max(_LEAST_MAIN_SHARE * len(own), _MOST_VOXELS):
            rest = KDTree(voxels[~is_small] * spacing, balanced_tree=False, compact_nodes=False)
            for part in (voxels[piece == number] for number in np.unique(piece[is_small])):
                if (away := float(rest.query(part * spacing)[0].min())) >= _LEAST_MM:
                    yield Speck(int(label), part, away * labels.grid.scale)


def without_specks(labels: LabelMap) -> LabelMap:
    array = labels.array.copy()
    for speck in find_specks(labels):
        array[tuple(speck.voxels.T)] = 0
    return LabelMap(array, labels.affine)
