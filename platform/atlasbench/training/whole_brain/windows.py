"""Sliding windows that pass over blank space, and are blended where they overlap."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from atlasbench.imaging.volumes import Box
from atlasbench_registry import Shape
from atlasbench_registry.windows import tiles


@dataclass(frozen=True)
class Window:
    """It starts at `corner`, covers `covered` of the volume, and lies nearest to `own`."""

    corner: Shape
    covered: Box
    own: Box

    def part(self, box: Box) -> Box:
        """A box of the volume, in the window's voxels."""
        return _shifted(box, [-start for start in self.corner])


def windows_over(wanted: Tensor, shape: Shape, overlap: float) -> list[Window]:
    """Those that are nearest to any `wanted` voxel, of a tiling of the box around all."""
    if not wanted.any():
        return []
    present = [wanted.any(others).nonzero() for others in ((1, 2), (0, 2), (0, 1))]
    origin = [int(each[0]) for each in present]
    size = tuple(int(each[-1] - each[0]) + 1 for each in present)
    windows = []
    for tile in tiles(size, shape, overlap):
        starts, own = zip(*tile, strict=True)
        covered = (
            slice(max(a, 0), min(a + n, end)) for a, n, end in zip(starts, shape, size, strict=True)
        )
        corner = tuple(a + b for a, b in zip(origin, starts, strict=True))
        windows.append(Window(corner, _shifted(tuple(covered), origin), _shifted(own, origin)))
    return [window for window in windows if wanted[window.own].any()]


def nearest(
    windows: Sequence[Window], all_outputs: Iterable[Tensor]
) -> Iterator[tuple[Box, Tensor]]:
    """From each window's (x, y, z, channels) outputs, yield its own box and the outputs there."""
    for window, outputs in zip(windows, all_outputs, strict=True):
        yield window.own, outputs[window.part(window.own)]


def blended(
    windows: Sequence[Window], all_outputs: Iterable[Tensor]
) -> Iterator[tuple[Box, Tensor]]:
    """As `nearest`, with a mean in which a window counts most at its centre.

    It holds all channels of the whole box, so it is for outputs that have few.
    """
    if not windows:
        return
    sides = list(zip(*(window.covered for window in windows), strict=True))
    back = [-min(each.start for each in side) for side in sides]
    size = [max(each.stop for each in side) + by for side, by in zip(sides, back, strict=True)]
    total = weights = torch.empty(0)
    for window, outputs in zip(windows, all_outputs, strict=True):
        if not len(total):
            total, weights = (
                outputs.new_zeros(*size, outputs.shape[-1]),
                outputs.new_zeros(*size, 1),
            )
            tent = _tent(outputs.shape[:3]).to(outputs)
        box, part = _shifted(window.covered, back), window.part(window.covered)
        total[box].addcmul_(outputs[part], tent[part])
        weights[box] += tent[part]
    for window in windows:
        box = _shifted(window.own, back)
        yield window.own, total[box] / weights[box]


def _tent(shape: Sequence[int]) -> Tensor:
    sides = (torch.minimum(torch.arange(1.0, n + 1), torch.arange(n, 0.0, -1)) for n in shape)
    return reduce(lambda tent, side: tent[..., None] * side, sides)[..., None]


def _shifted(box: Box, by: Sequence[int]) -> Box:
    return tuple(slice(s.start + step, s.stop + step) for s, step in zip(box, by, strict=True))
