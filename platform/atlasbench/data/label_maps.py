"""Puts a case's label map together: from one file or one for each structure, with ids merged."""

from pathlib import Path

import numpy as np

from atlasbench.errors import InputError
from atlasbench.imaging.formats import OnDoubt, read_image, read_labels
from atlasbench.imaging.volumes import LabelMap, require_same_grid

Structures = tuple[tuple[int, Path], ...]
Merge = tuple[tuple[int, int], ...]


def read_label_map(path: Path, structures: Structures, merge: Merge, on_doubt: OnDoubt) -> LabelMap:
    labels = _joined(structures, on_doubt) if structures else read_labels(path, on_doubt=on_doubt)
    return renumbered(labels, merge)


def renumbered(labels: LabelMap, changes: Merge) -> LabelMap:
    """All changes apply at once, so two ids can be swapped."""
    if not changes:
        return labels
    old, new = labels.ids(), dict(changes)
    ids = [new.get(label, label) for label in old]
    table = np.array(ids, np.min_scalar_type(max(ids)))
    return LabelMap(table[np.searchsorted(old, labels.array)], labels.affine)


def _joined(structures: Structures, on_doubt: OnDoubt) -> LabelMap:
    masks = [read_image(path, on_doubt=on_doubt) for _, path in structures]
    grid, first = masks[0].grid, structures[0][1]
    joined = np.zeros(grid.shape, np.min_scalar_type(max(label for label, _ in structures)))
    for (label, path), mask in zip(structures, masks, strict=True):
        require_same_grid(grid, first, mask.grid, path)
        values = mask.ordered_like(grid).array
        # Some of HarP's masks carry an offset, so their two values are not 0 and 1.
        inside = values > values.min()
        if not inside.any() or (values[inside] != values.max()).any():
            raise InputError(f"{path} is not a mask of one structure. It must hold two values.")
        if shared := np.count_nonzero(joined[inside]):
            raise InputError(f"{path} overlaps {first} in {shared} voxels. Mend one of them.")
        joined[inside] = label
    return LabelMap(joined, grid.affine)
