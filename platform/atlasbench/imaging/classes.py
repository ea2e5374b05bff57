"""Converts between users' label ids and the classes 0..C-1 that methods see."""

from collections.abc import Sequence

import numpy as np

from atlasbench_registry import Labels


def to_classes(labels: Labels, ids: Sequence[int]) -> Labels:
    """`ids[c]` becomes `c`, and any other id background. `ids` is sorted and starts with 0."""
    # PyTorch has few operations on uint16.
    dtype = np.uint8 if len(ids) <= 256 else np.int16 if len(ids) <= 2**15 else np.int32
    known = np.asarray(ids)

    def look_up(values: Labels) -> Labels:
        position = np.searchsorted(known, values).clip(max=len(known) - 1)
        return np.where(known[position] == values, position, 0).astype(dtype)

    if labels.itemsize > 2:
        return look_up(labels)
    return look_up(np.arange(int(labels.max()) + 1))[labels]


def to_ids(classes: Labels, ids: Sequence[int]) -> Labels:
    labels: Labels = np.asarray(ids, np.min_scalar_type(max(ids)))[classes]
    return labels
