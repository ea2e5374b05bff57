"""Sliding-window inference whose memory does not grow with classes × voxels."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from atlasbench_registry.batches import Batch
from atlasbench_registry.probabilities import LIKELIEST, Probabilities, Ranking
from atlasbench_registry.values import Shape


class Canvas:
    """A scan's (x, y, z, few) likeliest `classes` and their `shares`. It starts as background."""

    def __init__(self, shape: Shape, classes: int, device: torch.device) -> None:
        shape = *shape, min(LIKELIEST, classes)
        self.classes = torch.zeros(shape, dtype=torch.int16, device=device)
        self.shares = torch.zeros(shape, dtype=torch.float16, device=device)
        self.shares[..., 0] = 1

    def probabilities(self) -> Probabilities:
        return Probabilities.ranked(Ranking(self.classes.cpu().numpy(), self.shares.cpu().numpy()))


def likeliest(logits: Tensor) -> tuple[Tensor, Tensor]:
    """From (..., classes) logits to what a `Canvas` holds."""
    logits = logits.float().contiguous()
    classes = logits.topk(min(LIKELIEST, logits.shape[-1])).indices
    return classes.short(), logits.softmax(-1).gather(-1, classes).half()


def logits_in_windows(
    volume: Batch,
    window: Shape,
    margin: Shape,
    overlap: float,
    logits_of: Callable[[Batch], Tensor],
    at_once: int = 1,
) -> Iterator[tuple[tuple[slice, ...], Tensor]]:
    """Yield disjoint boxes that cover a batch of one, each with its (classes, x, y, z) logits.

    Each voxel is decided by the window whose centre is nearest. `logits_of` gets up to `at_once`
    windows with `margin` around them; beyond the volume it sees the edge voxels repeated, as in
    training.
    """
    tiling = list(tiles(volume.image.shape[2:], window, overlap))
    for first in range(0, len(tiling), at_once):
        some = tiling[first : first + at_once]
        corners = [tuple(start for start, _ in tile) for tile in some]
        outputs = logits_of(cut_windows(volume, corners, window, margin))
        for tile, logits in zip(some, outputs, strict=True):
            inside = [slice(own.start - start, own.stop - start) for start, own in tile]
            yield tuple(own for _, own in tile), logits[:, *inside]


def cut_windows(volume: Batch, corners: Sequence[Shape], shape: Shape, margin: Shape) -> Batch:
    """Copies of windows with their margins. Beyond the volume, the edge voxels are repeated."""

    def window_of(whole: Tensor, corner: Shape) -> Tensor:
        sides = zip(corner, shape, margin, strict=True)
        spans = [(start - extra, start + width + extra) for start, width, extra in sides]
        part = whole[:, :, *(slice(max(start, 0), stop) for start, stop in spans)]
        for axis, (start, stop) in enumerate(spans, 2):
            if stop - start != part.shape[axis]:
                wanted = torch.arange(min(start, 0), stop - max(start, 0), device=part.device)
                part = part.index_select(axis, wanted.clamp(0, part.shape[axis] - 1))
        return part

    return volume.map(lambda whole: torch.cat([window_of(whole, each) for each in corners]))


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
