"""Pulls a source volume onto a target grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from atlasbench.imaging.volumes import Grid, Image, LabelMap
from atlasbench_registry import Floats, Labels, Shape
from atlasbench_registry.kernels import in_slabs, inlined, kernel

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
        in_slabs(_pull_values, len(pulled), values, *self._arguments(), pulled)
        return pulled

    def pull_labels(self, source: Labels) -> Labels:
        """Take the label with the most trilinear weight. Beyond the source lies background."""
        pulled = np.empty(self.shape, source.dtype)
        in_slabs(
            _pull_labels, len(pulled), np.ascontiguousarray(source), *self._arguments(), pulled
        )
        return pulled

    def nearest_voxels(self, source_shape: Shape) -> Labels:
        """The flat index of the nearest source voxel, to pull many label maps at once."""
        nearest = np.empty(self.shape, np.intp)
        in_slabs(_find_nearest, len(nearest), source_shape, *self._arguments(), nearest)
        return nearest

    def covered(self, source_shape: Shape) -> NDArray[np.bool_]:
        """Which target voxels come from inside the source."""
        covered = np.empty(self.shape, bool)
        in_slabs(_find_covered, len(covered), source_shape, *self._arguments(), covered)
        return covered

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
def _neighbours(position: np.float32, size: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """The voxels on either side and the second's weight. Unsigned indices skip a wrap check."""
    clamped = min(max(position, np.float32(0)), np.float32(size - 1))
    low = np.int32(clamped)
    return np.uint64(low), np.uint64(low + (low < size - 1)), clamped - np.float32(low)


@kernel
def _pull_values(
    start: int, stop: int, source: Floats, matrix: Floats, field: Floats, pulled: Floats
) -> None:
    for x in range(start, stop):
        for y in range(pulled.shape[1]):
            for z in range(pulled.shape[2]):
                a, b, c = _source_point(matrix, field, x, y, z)
                i0, i1, u = _neighbours(a, source.shape[0])
                j0, j1, v = _neighbours(b, source.shape[1])
                k0, k1, w = _neighbours(c, source.shape[2])
                v00 = source[i0, j0, k0] + w * (source[i0, j0, k1] - source[i0, j0, k0])
                v01 = source[i0, j1, k0] + w * (source[i0, j1, k1] - source[i0, j1, k0])
                v10 = source[i1, j0, k0] + w * (source[i1, j0, k1] - source[i1, j0, k0])
                v11 = source[i1, j1, k0] + w * (source[i1, j1, k1] - source[i1, j1, k0])
                near, far = v00 + v * (v01 - v00), v10 + v * (v11 - v10)
                pulled[x, y, z] = near + u * (far - near)


@kernel
def _pull_labels(
    start: int, stop: int, source: Labels, matrix: Floats, field: Floats, pulled: Labels
) -> None:
    found = np.empty(8, source.dtype)
    weights = np.empty(8, np.float32)
    nx, ny, nz = source.shape
    for x in range(start, stop):
        for y in range(pulled.shape[1]):
            for z in range(pulled.shape[2]):
                a, b, c = _source_point(matrix, field, x, y, z)
                if not (-1 < a < nx and -1 < b < ny and -1 < c < nz):
                    pulled[x, y, z] = 0
                    continue
                i0, i1, u = _neighbours(a, nx)
                j0, j1, v = _neighbours(b, ny)
                k0, k1, w = _neighbours(c, nz)
                mixed = False
                for n in range(8):
                    found[n] = source[i1 if n & 4 else i0, j1 if n & 2 else j0, k1 if n & 1 else k0]
                    mixed |= found[n] != found[0]
                best, most = found[0], np.float32(0)
                if mixed:
                    for n in range(8):
                        weights[n] = (
                            (u if n & 4 else 1 - u)
                            * (v if n & 2 else 1 - v)
                            * (w if n & 1 else 1 - w)
                        )
                    for n in range(8):
                        total = np.float32(0)
                        for m in range(8):
                            total += weights[m] if found[m] == found[n] else np.float32(0)
                        if total > most:
                            best, most = found[n], total
                pulled[x, y, z] = best


@kernel
def _find_nearest(
    start: int, stop: int, shape: Shape, matrix: Floats, field: Floats, nearest: Labels
) -> None:
    for x in range(start, stop):
        for y in range(nearest.shape[1]):
            for z in range(nearest.shape[2]):
                a, b, c = _source_point(matrix, field, x, y, z)
                i = min(max(int(a + 0.5), 0), shape[0] - 1)
                j = min(max(int(b + 0.5), 0), shape[1] - 1)
                k = min(max(int(c + 0.5), 0), shape[2] - 1)
                nearest[x, y, z] = (i * shape[1] + j) * shape[2] + k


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
