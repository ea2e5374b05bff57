"""Puts a case's label map together: from one file or one for each structure, with ids merged."""

from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np

from atlasbench.errors import InputError, warn
from atlasbench.imaging.formats import OnDoubt, read_image, read_labels, segment_names, tell
from atlasbench.imaging.segments import extended, matched_by_name, plain_name
from atlasbench.imaging.specks import without_specks
from atlasbench.imaging.volumes import Grid, LabelMap, require_same_grid

Structures = tuple[tuple[int, Path], ...]
Merge = tuple[tuple[int, int], ...]

_BACKGROUNDS_SHARE_OF_FACES = 0.8


def read_label_map(
    path: Path,
    structures: Structures,
    merge: Merge,
    on_doubt: OnDoubt | None,
    *,
    within: Grid | None = None,
    drop_specks: bool = False,
) -> LabelMap:
    """`within` is its scan's grid, to which a cropped segmentation of 3D Slicer's is padded."""
    labels = _joined(structures, on_doubt) if structures else _read_structures(path, on_doubt)
    if within and segment_names(path):
        labels = extended(labels, within)
    labels = renumbered(labels, merge)
    return without_specks(labels) if drop_specks else labels


def read_matched(paths: Sequence[Path]) -> list[LabelMap]:
    """Label maps in which 3D Slicer's segments of one name have one id: its commonest."""
    names = [segment_names(path) for path in paths]
    changes, _ = matched_by_name(names, {})
    if sum(map(bool, names)) > 1 and not set.intersection(
        *({*map(plain_name, own.values())} for own in names if own)
    ):
        warn(f"the segments of {paths[0]} and {paths[-1]} share no name; their values are used.")
        changes = [{} for _ in paths]
    return [
        renumbered(_read_structures(p, None), tuple(own.items()))
        for p, own in zip(paths, changes, strict=True)
    ]


def merged_away(merge: Merge, scored: Container[int]) -> dict[int, int]:
    """Those of a merge's changes whose old id can only be one from before the merge."""
    return {old: new for old, new in merge if old not in scored}


def renumbered(labels: LabelMap, changes: Merge) -> LabelMap:
    """All changes apply at once, so two ids can be swapped."""
    if not changes:
        return labels
    old, new = labels.ids(), dict(changes)
    ids = [new.get(label, label) for label in old]
    table = np.array(ids, np.min_scalar_type(max(ids)))
    return LabelMap(table[np.searchsorted(old, labels.array)], labels.affine)


def _read_structures(path: Path, on_doubt: OnDoubt | None) -> LabelMap:
    """Some tools count from 1, or give the background 255. It still lines the volume's faces."""
    labels = read_labels(path, on_doubt=on_doubt)
    if not 0 < labels.array.min() < labels.array.max():
        return labels
    faces = np.concatenate([labels.array.take([0, -1], axis).ravel() for axis in range(3)])
    outer = int(np.median(faces))
    if np.mean(faces == outer) < _BACKGROUNDS_SHARE_OF_FACES:
        return labels
    tell(
        f"has no voxel of 0, and {outer} lies all around, so that is its background", path, on_doubt
    )
    return renumbered(labels, ((outer, 0),))


def _joined(structures: Structures, on_doubt: OnDoubt | None) -> LabelMap:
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
            raise InputError(f"{path} overlaps {first} in {shared} voxels. Fix one of them.")
        joined[inside] = label
    return LabelMap(joined, grid.affine)
