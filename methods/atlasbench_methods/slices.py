"""The base of 2D networks, which segment a volume slice by slice."""

from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor

from atlasbench_registry import Case, Shape
from atlasbench_registry.network import Batch, Network, NetworkParams

View = Literal["sagittal", "coronal", "axial"]
AXES: dict[View, int] = {"sagittal": 0, "coronal": 1, "axial": 2}

_PIXELS_AT_ONCE = 2**17


class SliceParams(NetworkParams):
    patch: tuple[PositiveInt, PositiveInt] | None = None
    """A slice's size in pixels. Unset: the median scan's, up to 256 a side."""


class ViewParams(SliceParams):
    view: View = "axial"
    """The direction of the slices."""


class SliceNetwork(Network):
    """Its module maps (slices, channels, height, width) to logits. Neighbours are channels."""

    params: ViewParams

    @property
    def axis(self) -> int:
        return AXES[self.params.view]

    def neighbours(self) -> int:
        """How many slices on each side the input reaches."""
        return 0

    def planes(self, slabs: Tensor) -> Tensor:
        """The module's input, from (slices, height, width, thickness) slabs."""
        return slabs.movedim(-1, 1)

    def plane_shape(self) -> Shape:
        in_plane = (min(n, 256) for axis, n in enumerate(self.task.shape) if axis != self.axis)
        return self.rounded(self.params.patch or tuple(in_plane))

    def patch_shape(self) -> Shape:
        return with_depth(self.plane_shape(), self.axis, 1)

    def margin(self) -> Shape:
        return with_depth((0, 0), self.axis, self.neighbours())

    def window_shape(self, case: Case) -> Shape:
        return slab_window(self.plane_shape(), self.axis, case)

    def inputs(self, batch: Batch) -> Tensor:
        """The planes of the image, and then those of each further contrast."""
        scans, thickness = batch.image[:, : self.task.scans].unbind(1), 2 * self.neighbours() + 1
        slabs = (scan.movedim(self.axis + 1, 1).unfold(1, thickness, 1) for scan in scans)
        planes = torch.cat([self.planes(each.flatten(0, 1)) for each in slabs], 1)
        return planes.contiguous(memory_format=torch.channels_last)

    def forward(self, batch: Batch) -> Tensor:
        return as_volumes(self.module(self.inputs(batch)), len(batch.image), self.axis)


def with_depth(plane: Shape, axis: int, depth: int) -> Shape:
    return (*plane[:axis], depth, *plane[axis:])


def slab_window(plane: Shape, axis: int, case: Case) -> Shape:
    """As many slices at once as memory comfortably holds."""
    depth = max(1, _PIXELS_AT_ONCE // (plane[0] * plane[1]))
    return with_depth(plane, axis, min(depth, case.image.shape[axis]))


def as_volumes(slices: Tensor, count: int, axis: int) -> Tensor:
    """From (count × depth, classes, height, width) to (count, classes, x, y, z)."""
    return torch.unflatten(slices, 0, (count, -1)).movedim(1, axis + 2)
