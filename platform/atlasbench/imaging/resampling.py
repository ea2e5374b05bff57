"""Pulls a source volume onto a target grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from atlasbench.imaging.volumes import Grid, Image, LabelMap
from atlasbench_registry import Floats, Labels, Shape
from atlasbench_registry.kernels import in_slabs, inlined, kernel

_NO_DISPLACEMENT = np.empty((3, 0, 0, 0), np.float32)

Numbers = tuple[np.float32, ...]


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
        in_slabs(_pull_values, len(pulled), values, *self._arguments(), pulled)
        return pulled

    def pull_labels(self, source: Labels) -> Labels:
        """Take the label with the most trilinear weight. Beyond the source lies background."""
        pulled = np.empty(self.shape, source.dtype)
        in_slabs(
            _pull_labels, len(pulled), np.ascontiguousarray(source), *self._arguments(), pulled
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
            in_slabs(_pull_nearest, len(pulled), words, matrix, pulled.view(word))
        return pulled

    def covered(self, source_shape: Shape) -> NDArray[np.bool_]:
        """Which target voxels come from inside the source."""
        covered = np.empty(self.shape, bool)
        in_slabs(_find_covered, len(covered), source_shape, *self._arguments(), covered)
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


@inlined
def _source_point(
    matrix: Floats, field: Floats, x: int, y: int, z: int
) -> tuple[np.float32, np.float32, np.float32]:
    a, b, c = np.float32(x), np.float32(y), np.float32(z)
    if field.size:
        a, b, c = a + field[0, x, y, z], b + field[1, x, y, z], c + field[2, x, y, z]
    return (
        matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c + matrix[0, 3],
        matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c + matrix[1, 3],
        matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c + matrix[2, 3],
    )


@inlined
def _locate_row(
    matrix: Floats, field: Floats, x: int, y: int, shape: Shape, corners: Labels, shares: Floats
) -> None:
    """Where a target row falls in the source, in loops simple enough to be vectorised.

    `corners` gets each voxel's lowest neighbour as a flat index, or its complement if the voxel
    lies beyond the source. `shares` is (3, z): the weight of the second neighbour on each axis.
    """
    a, b, c = shares[0], shares[1], shares[2]
    for z in range(len(corners)):
        a[z], b[z], c[z] = x, y, np.int32(z)
    if field.size:
        u, v, w = field[0, x, y], field[1, x, y], field[2, x, y]
        for z in range(len(corners)):
            a[z], b[z], c[z] = a[z] + u[z], b[z] + v[z], c[z] + w[z]
    first, second, third = _row_of(matrix, 0), _row_of(matrix, 1), _row_of(matrix, 2)
    for z in range(len(corners)):
        point = a[z], b[z], c[z]
        i, a[z], inside_x = _neighbour(first, point, shape[0])
        j, b[z], inside_y = _neighbour(second, point, shape[1])
        k, c[z], inside_z = _neighbour(third, point, shape[2])
        corner = np.int32((i * shape[1] + j) * shape[2] + k)
        corners[z] = corner if inside_x & inside_y & inside_z else ~corner


@inlined
def _row_of(matrix: Floats, axis: int) -> Numbers:
    return matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], matrix[axis, 3]


@inlined
def _neighbour(row: Numbers, point: Numbers, size: int) -> tuple[np.int32, np.float32, bool]:
    position = row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]
    clamped = min(max(position, np.float32(0)), np.float32(size - 1))
    low = np.int32(min(clamped, np.float32(max(size - 2, 0))))
    inside = (position > np.float32(-1)) & (position < np.float32(size))
    return low, clamped - np.float32(low), bool(inside)


@inlined
def _strides(shape: Shape) -> tuple[np.uint64, np.uint64, np.uint64]:
    """To the second neighbour along each axis. Unsigned indices skip a check for wrapping."""
    nx, ny, nz = shape
    return np.uint64(ny * nz * (nx > 1)), np.uint64(nz * (ny > 1)), np.uint64(nz > 1)


@inlined
def _along_z(flat: Floats, at: np.uint64, step: np.uint64, share: np.float32) -> np.float32:
    value: np.float32 = flat[at] + share * (flat[at + step] - flat[at])
    return value


@kernel
def _pull_values(
    start: int, stop: int, source: Floats, matrix: Floats, field: Floats, pulled: Floats
) -> None:
    (_, ny, nz), flat, (plane, row, step) = pulled.shape, source.ravel(), _strides(source.shape)
    corners, shares = np.empty(nz, np.int32), np.empty((3, nz), np.float32)
    for x in range(start, stop):
        for y in range(ny):
            _locate_row(matrix, field, x, y, source.shape, corners, shares)
            for z in range(nz):
                at = np.uint64(max(corners[z], ~corners[z]))
                u, v, w = shares[0, z], shares[1, z], shares[2, z]
                v00, v01 = _along_z(flat, at, step, w), _along_z(flat, at + row, step, w)
                v10 = _along_z(flat, at + plane, step, w)
                v11 = _along_z(flat, at + plane + row, step, w)
                near, far = v00 + v * (v01 - v00), v10 + v * (v11 - v10)
                pulled[x, y, z] = near + u * (far - near)


@kernel
def _pull_labels(
    start: int, stop: int, source: Labels, matrix: Floats, field: Floats, pulled: Labels
) -> None:
    (_, ny, nz), flat, (plane, row, step) = pulled.shape, source.ravel(), _strides(source.shape)
    corners, shares = np.empty(nz, np.int32), np.empty((3, nz), np.float32)
    near = np.uint64(0), step, row, row + step
    around = (*near, plane, plane + step, plane + row, plane + row + step)
    found, weights, one = np.empty(8, source.dtype), np.empty(8, np.float32), np.float32(1)
    for x in range(start, stop):
        for y in range(ny):
            _locate_row(matrix, field, x, y, source.shape, corners, shares)
            for z in range(nz):
                if corners[z] < 0:
                    pulled[x, y, z] = 0
                    continue
                at = np.uint64(corners[z])
                best, mixed = flat[at], False
                for n in range(1, 8):
                    mixed |= flat[at + around[n]] != best
                if mixed:
                    u, v, w = shares[0, z], shares[1, z], shares[2, z]
                    for n in range(8):
                        found[n] = flat[at + around[n]]
                        weights[n] = (u if n & 4 else one - u) * (v if n & 2 else one - v)
                        weights[n] *= w if n & 1 else one - w
                    best = _heaviest(found, weights)
                pulled[x, y, z] = best


@inlined
def _heaviest(labels: Labels, weights: Floats) -> Any:
    """The label of the eight with the most weight in all. A tie goes to the first."""
    best, most = labels[0], np.float32(0)
    for n in range(8):
        total = np.float32(0)
        for m in range(8):
            total += weights[m] * np.float32(labels[m] == labels[n])
        best, most = (labels[n] if total > most else best), max(total, most)
        if most > 0.5:
            break
    return best


@kernel
def _pull_nearest(start: int, stop: int, source: Labels, matrix: Floats, pulled: Labels) -> None:
    (_, ny, nz, words), flat, into = pulled.shape, source.ravel(), pulled.ravel()
    nearest, width = np.empty(nz, np.int32), np.uint64(words)
    for x in range(start, stop):
        for y in range(ny):
            nearest[:] = 0
            # An axis at a time, in loops that are simple enough to be vectorised.
            for d in range(3):
                first = matrix[d, 0] * np.float32(x) + matrix[d, 1] * np.float32(y)
                slope, shift, size = matrix[d, 2], matrix[d, 3], np.int32(source.shape[d])
                for z in range(nz):
                    at = first + slope * np.float32(np.int32(z)) + shift + np.float32(0.5)
                    voxel = np.int32(min(max(at, np.float32(0)), np.float32(size - 1)))
                    nearest[z] = np.int32(nearest[z] * size) + voxel
            row = np.uint64((x * ny + y) * nz)
            for word in range(width):
                for z in range(nz):
                    value = flat[np.uint64(nearest[z]) * width + word]
                    into[(row + np.uint64(z)) * width + word] = value


@kernel
def _find_covered(
    start: int, stop: int, shape: Shape, matrix: Floats, field: Floats, covered: NDArray[np.bool_]
) -> None:
    nx, ny, nz = shape
    for x in range(start, stop):
        for y in range(covered.shape[1]):
            for z in range(covered.shape[2]):
                a, b, c = _source_point(matrix, field, x, y, z)
                covered[x, y, z] = (
                    -0.5 < a < nx - 0.5 and -0.5 < b < ny - 0.5 and -0.5 < c < nz - 0.5
                )
