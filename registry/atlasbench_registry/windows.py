"""Sliding-window inference whose memory does not grow with classes × voxels."""

import itertools
import math
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from atlasbench_registry.batches import Batch
from atlasbench_registry.values import Shape


def logits_in_windows(
    volume: Batch,
    window: Shape,
    margin: Shape,
    overlap: float,
    logits_of: Callable[[Batch], Tensor],
) -> Iterator[tuple[tuple[slice, ...], Tensor]]:
    """Yield disjoint boxes that cover a batch of one, each with its (classes, x, y, z) logits.

    Each voxel is decided by the window whose centre is nearest. `logits_of` gets the window with
    `margin` around it; beyond the volume it sees the edge voxels repeated, as in training.
    """
    shape = volume.image.shape[2:]
    for tile in tiles(shape, window, overlap):
        x, y, z = (
            torch.arange(start - extra, start + width + extra).clamp(0, size - 1)
            for (start, _), width, extra, size in zip(tile, window, margin, shape, strict=True)
        )
        logits = logits_of(_cut(volume, x, y, z))[0]
        inside = [slice(own.start - start, own.stop - start) for start, own in tile]
        yield tuple(own for _, own in tile), logits[:, *inside]


def tiles(shape: Shape, window: Shape, overlap: float) -> Iterator[tuple[tuple[int, slice], ...]]:
    """For each window and axis: where it starts, and the voxels that it decides."""
    return itertools.product(*map(_along_axis, shape, window, itertools.repeat(overlap)))


def _along_axis(size: int, width: int, overlap: float) -> list[tuple[int, slice]]:
    if size <= width:
        return [(-((width - size) // 2), slice(0, size))]
    count = math.ceil((size - width) / max(1.0, width * (1 - overlap))) + 1
    starts = [round(index * (size - width) / (count - 1)) for index in range(count)]
    borders = [0, *((a + b + width) // 2 for a, b in itertools.pairwise(starts)), size]
    return [(start, slice(*borders[index : index + 2])) for index, start in enumerate(starts)]


def _cut(volume: Batch, x: Tensor, y: Tensor, z: Tensor) -> Batch:
    return volume.map(lambda part: part[:, :, x[:, None, None], y[:, None], z])
