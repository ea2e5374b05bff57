"""Cuts the disputed voxels into blocks, so that memory does not grow with the scan."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench_methods.fusion.voting import disputed
from atlasbench_registry import Labels, Probabilities, Ranking
from atlasbench_registry.kernels import in_slabs
from atlasbench_registry.threads import reserved_threads, thread_count


@dataclass(frozen=True)
class Block:
    """A box from `corner`, and the (n, 3) positions within it of the voxels to decide."""

    corner: Labels
    shape: Labels
    voxels: Labels

    @property
    def where(self) -> tuple[Labels, ...]:
        """Indexes the block's voxels in the whole volume."""
        return tuple((self.voxels + self.corner).T)

    def cut(self, volumes: NDArray[Any], margin: int) -> NDArray[Any]:
        """The box and a margin from (..., x, y, z) volumes, whose edges are continued."""
        low, high = self.corner - margin, self.corner + self.shape + margin
        x, y, z = map(slice, np.maximum(low, 0), high)
        inside = volumes[..., x, y, z]
        overhang = zip(np.maximum(-low, 0), np.maximum(high - volumes.shape[-3:], 0), strict=True)
        return np.ascontiguousarray(
            np.pad(inside, [*[(0, 0)] * (volumes.ndim - 3), *overhang], "edge")
        )


def blocks_of(mask: NDArray[np.bool_], side: int) -> Iterator[Block]:
    """Cover the mask with tight boxes of at most `side` voxels a side."""
    if not mask.any():
        return
    spans = []
    for others in ((1, 2), (0, 2), (0, 1)):
        first, last = np.flatnonzero(mask.any(others))[[0, -1]]
        edges = np.linspace(first, last + 1, math.ceil((last + 1 - first) / side) + 1).astype(int)
        spans.append(list(itertools.starmap(slice, itertools.pairwise(edges))))
    for box in itertools.product(*spans):
        voxels = np.argwhere(mask[box])
        if len(voxels):
            low, high = voxels.min(0), voxels.max(0) + 1
            corner = low + [span.start for span in box]
            yield Block(corner, high - low, np.ascontiguousarray(voxels - low))


def for_each_block(mask: NDArray[np.bool_], side: int, work: Callable[[Block], None]) -> None:
    """Share the blocks among the reserved threads. The blocks do not depend on their number."""
    blocks, threads = list(blocks_of(mask, side)), thread_count()

    def take_turns(thread: int, _: int) -> None:
        with reserved_threads(1):
            for block in blocks[thread::threads]:
                work(block)

    in_slabs(take_turns, threads)


def fused_in_blocks(labels: Labels, side: int, rank: Callable[[Block], Ranking]) -> Probabilities:
    """`rank` decides the voxels on which the (atlases, x, y, z) labels disagree."""
    where = disputed(labels)
    voxels = np.flatnonzero(where)
    found = Ranking.blank(len(voxels))

    def fill(block: Block) -> None:
        rows = np.searchsorted(voxels, np.ravel_multi_index(block.where, where.shape))
        found.put(rows, rank(block))

    for_each_block(where, side, fill)
    return Probabilities.over(labels[0], voxels, found)
