"""Converts between users' label ids and the classes 0..C-1 that methods see."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from atlasbench_registry import Labels


def class_type(count: int) -> type[np.integer[Any]]:
    """Never uint16, on which PyTorch has few operations."""
    return np.uint8 if count <= 256 else np.int16 if count <= 2**15 else np.int32


def to_classes(labels: Labels, ids: Sequence[int]) -> Labels:
    """`ids[c]` becomes `c`, and any other id background. `ids` is sorted and starts with 0."""
    known, dtype = np.asarray(ids), class_type(len(ids))

    def look_up(values: Labels) -> Labels:
        position = np.searchsorted(known, values).clip(max=len(known) - 1)
        return np.where(known[position] == values, position, 0).astype(dtype)

    if labels.itemsize > 2:
        return look_up(labels)
    return _looked_up(look_up(np.arange(int(labels.max(initial=0)) + 1)), labels)


def to_ids(classes: Labels, ids: Sequence[int]) -> Labels:
    return _looked_up(np.asarray(ids, np.min_scalar_type(max(ids))), classes)


def with_ids_changed(labels: Labels, changes: Iterable[tuple[int, int]]) -> Labels:
    """For pairs of an old id and a new one. Any other id becomes background."""
    old, new = zip(*sorted(({0: 0} | dict(changes)).items()), strict=True)
    return to_ids(to_classes(labels, old), new)


def _looked_up(table: Labels, labels: Labels) -> Labels:
    """NumPy would widen every index to 64 bits, which is slow."""
    if labels.dtype == table.dtype == np.uint8:
        found = bytearray(np.ascontiguousarray(labels)).translate(table.tobytes().ljust(256, b"\0"))
        return np.frombuffer(found, np.uint8).reshape(labels.shape)
    return np.asarray(table[labels])
