"""Pulls a source volume onto a target grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from atlasbench.imaging import pull_kernels
from atlasbench.imaging.volumes import Grid, Image, LabelMap
from atlasbench_registry import Floats, Labels, Shape
from atlasbench_registry.kernels import in_slabs

_NO_DISPLACEMENT = np.empty((3, 0, 0, 0), np.float32)


@dataclass(frozen=True)
class Transform:
    """Target voxel `p` comes from source voxel `matrix @ (p + displacement[:, p])`.

    `matrix` is 4×4. `displacement` is (3, x, y, z) float32, in target voxels.
    """

    shape: Shape
    matrix: Floats
    displacement: Floats | None = None

    @classmethod
    def between(cls, target: Grid, source: Grid) -> "Transform":
        """The transform that the two headers imply."""
        return cls(target.shape, np.linalg.solve(source.affine, target.affine))

    def pull_values(self, source: Floats) -> Floats:
        """Interpolate trilinearly. Beyond the source, its edge continues."""
        pulled = np.empty(self.shape, np.float32)
        values = np.ascontiguousarray(source, np.float32)
        in_slabs(pull_kernels.pull_values, len(pulled), values, *self._arguments(), pulled)
        return pulled

    def pull_whole_numbers(self, source: NDArray[np.uint16]) -> NDArray[np.uint16]:
        """As `pull_values`, but rounded, and faster."""
        # Interpolation needs two voxels along each axis.
        if min(source.shape) < 2:
            source = np.pad(source, [(0, int(size < 2)) for size in source.shape], "edge")
        pulled = np.empty(self.shape, np.uint16)
        in_slabs(pull_kernels.pull_whole_numbers, len(pulled), source, *self._arguments(), pulled)
        return pulled

    def pull_labels(self, source: Labels) -> Labels:
        """Take the label with the most trilinear weight. Beyond the source lies background."""
        pulled = np.empty(self.shape, source.dtype)
        in_slabs(
            pull_kernels.pull_labels,
            len(pulled),
            np.ascontiguousarray(source),
            *self._arguments(),
            pulled,
        )
        return pulled

    def pull_nearest(self, source: NDArray[Any]) -> NDArray[Any]:
        """Copy the nearest voxel of (x, y, z, volumes), by the matrix alone. Its edge continues."""
        shift = self.matrix[:3, 3].astype(int)
        if np.array_equal(self.matrix[:3], np.c_[np.eye(3), shift]) and shift.min() >= 0:
            box = source[*map(slice, shift, shift + self.shape)]
            if box.shape[:3] == tuple(self.shape):
                return box.copy()
        pulled = np.empty((*self.shape, source.shape[3]), source.dtype)
        if pulled.size:
            # A voxel's values are copied in words as wide as can be.
            word = f"u{math.gcd(pulled[0, 0, 0].nbytes, 8)}"
            words, matrix = np.ascontiguousarray(source).view(word), self._arguments()[0]
            in_slabs(pull_kernels.pull_nearest, len(pulled), words, matrix, pulled.view(word))
        return pulled

    def covered(self, source_shape: Shape) -> NDArray[np.bool_]:
        """Which target voxels come from inside the source."""
        covered = np.empty(self.shape, bool)
        in_slabs(pull_kernels.find_covered, len(covered), source_shape, *self._arguments(), covered)
        return covered

    def every(self, stride: int) -> "Transform":
        """The transform of every few target voxels along each axis."""
        field = self.displacement
        return Transform(
            tuple(-(-size // stride) for size in self.shape),
            self.matrix @ np.diag([stride, stride, stride, 1]),
            None if field is None else field[:, ::stride, ::stride, ::stride] / stride,
        )

    def then(self, onward: "Transform") -> "Transform":
        """Continue from this transform's source, which is the target of `onward`."""
        field = self.displacement
        if onward.displacement is not None:
            pulled = [self.pull_values(component) for component in onward.displacement]
            back = np.linalg.inv(self.matrix[:3, :3]).astype(np.float32)
            added = np.stack([a * pulled[0] + b * pulled[1] + c * pulled[2] for a, b, c in back])
            field = added if field is None else field + added
        return Transform(self.shape, onward.matrix @ self.matrix, field)

    def _arguments(self) -> tuple[Floats, Floats]:
        field = _NO_DISPLACEMENT if self.displacement is None else self.displacement
        return np.ascontiguousarray(self.matrix, np.float32), np.ascontiguousarray(
            field, np.float32
        )


def resample_image(image: Image, grid: Grid) -> Image:
    """Smooths first where `grid` is coarser, against aliasing."""
    if image.grid.matches(grid):
        return image
    transform = Transform.between(grid, image.grid)
    stride = np.linalg.norm(transform.matrix[:3, :3], axis=1)
    smoothed = ndimage.gaussian_filter(image.array, np.maximum(stride - 1, 0) / 2, mode="nearest")
    return Image(transform.pull_values(smoothed), grid.affine)


def resample_stripped(image: Image, grid: Grid) -> Image:
    """A blank background stays blank up to the outline, where a blur would count as tissue."""
    lowest = image.array.min()
    inside = resample_image(Image((image.array > lowest).astype(np.float32), image.affine), grid)
    lifted = resample_image(Image(image.array - lowest, image.affine), grid).array
    return Image(
        lowest + (inside.array > 0.5) * lifted / np.maximum(inside.array, 0.5), grid.affine
    )


def resample_labels(labels: LabelMap, grid: Grid) -> LabelMap:
    if labels.grid.matches(grid):
        return LabelMap(labels.array, grid.affine)
    return LabelMap(Transform.between(grid, labels.grid).pull_labels(labels.array), grid.affine)
