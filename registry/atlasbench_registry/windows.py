"""Sliding-window inference whose memory does not grow with classes × voxels."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from atlasbench_registry.batches import Batch
from atlasbench_registry.values import Labels, Shape


def classify_in_windows(
    volume: Batch, window: Shape, overlap: float, logits_of: Callable[[Batch], Tensor]
) -> Labels:
    """Segment a batch of one. Each voxel is decided by the window whose centre is nearest.

    Where a window overhangs the volume, it sees the edge voxels repeated, as in training.
    """
    shape = volume.image.shape[2:]
    classes = np.empty(shape, np.int16)
    axes = [_tiles(size, width, overlap) for size, width in zip(shape, window, strict=True)]
    for tiles in itertools.product(*axes):
        starts, owned = zip(*tiles, strict=True)
        logits = logits_of(_cut(volume, starts, window))[0]
        inside = [slice(own.start - start, own.stop - start) for start, own in tiles]
        classes[owned] = logits[:, *inside].argmax(0).cpu().numpy()
    return classes


def _tiles(size: int, width: int, overlap: float) -> list[tuple[int, slice]]:
    """Each window's start along one axis, and the voxels that it decides."""
    if size <= width:
        return [(-((width - size) // 2), slice(0, size))]
    count = math.ceil((size - width) / max(1.0, width * (1 - overlap))) + 1
    starts = [round(index * (size - width) / (count - 1)) for index in range(count)]
    borders = [0, *((a + b + width) // 2 for a, b in itertools.pairwise(starts)), size]
    return [(start, slice(*borders[index : index + 2])) for index, start in enumerate(starts)]


def _cut(volume: Batch, starts: Shape, window: Shape) -> Batch:
    x, y, z = (
        torch.arange(start, start + width).clamp(0, size - 1)
        for start, width, size in zip(starts, window, volume.image.shape[2:], strict=True)
    )
    return volume.map(lambda part: part[:, :, x[:, None, None], y[:, None], z])
