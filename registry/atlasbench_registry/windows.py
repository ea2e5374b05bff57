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
    for tile in tiles(volume.image.shape[2:], window, overlap):
        corner = tuple(start for start, _ in tile)
        logits = logits_of(cut_window(volume, corner, window, margin))[0]
        inside = [slice(own.start - start, own.stop - start) for start, own in tile]
        yield tuple(own for _, own in tile), logits[:, *inside]


def cut_window(volume: Batch, corner: Shape, shape: Shape, margin: Shape) -> Batch:
    """A copy of a window with its margin. Beyond the volume, the edge voxels are repeated."""
    sides = zip(corner, shape, margin, volume.image.shape[2:], strict=True)
    wanted = [
        torch.arange(start - extra, start + width + extra).clamp(0, size - 1)
        for start, width, extra, size in sides
    ]
    box = [slice(int(each[0]), int(each[-1]) + 1) for each in wanted]

    def of(whole: Tensor) -> Tensor:
        part = whole[:, :, *box].clone(memory_format=torch.contiguous_format)
        for axis, each in enumerate(wanted, 2):
            if len(each) != part.shape[axis]:
                part = part.index_select(axis, each - each[0])
        return part

    return volume.map(of)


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
