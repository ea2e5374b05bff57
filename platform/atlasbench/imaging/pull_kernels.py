"""The kernels of `Transform`. Each works through the target one row along z at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench_registry import Floats, Labels, Shape
from atlasbench_registry.kernels import inlined, kernel
from atlasbench_registry.lanes import (
    LANES,
    Lanes,
    interpolate,
    load,
    maximum,
    minimum,
    prefetch,
    store,
)

Numbers = tuple[np.float32, ...]


@inlined
def _displaced_row(field: Floats, x: int, y: int, out: Floats) -> tuple[Floats, Floats, Floats]:
    a, b, c = out[0], out[1], out[2]
    for z in range(len(a)):
        a[z], b[z], c[z] = x, y, np.int32(z)
    if field.size:
        u, v, w = field[0, x, y], field[1, x, y], field[2, x, y]
        for z in range(len(a)):
            a[z], b[z], c[z] = a[z] + u[z], b[z] + v[z], c[z] + w[z]
    return a, b, c


@inlined
def _locate_row(
    matrix: Floats, field: Floats, x: int, y: int, shape: Shape, corners: Labels, shares: Floats
) -> None:
    """Where a target row falls in the source, in loops simple enough to be vectorised.

    `corners` gets each voxel's lowest neighbour as a flat index, or its complement if the voxel
    lies beyond the source. `shares` is (3, z): the weight of the second neighbour on each axis.
    """
    a, b, c = _displaced_row(field, x, y, shares)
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
def _fetch_later_row(flat: NDArray[Any], corners: Labels, plane: np.uint64, row: np.uint64) -> None:
    for z in range(0, len(corners), 12):
        at = np.uint64(max(corners[z], ~corners[z])) + np.uint64(3) * row
        prefetch(flat, at)
        prefetch(flat, at + plane)


@inlined
def _blended(values: Numbers, u: np.float32, v: np.float32, w: np.float32) -> np.float32:
    a, b = values[0] + w * (values[1] - values[0]), values[2] + w * (values[3] - values[2])
    c, d = values[4] + w * (values[5] - values[4]), values[6] + w * (values[7] - values[6])
    near, far = a + v * (b - a), c + v * (d - c)
    return near + u * (far - near)


@kernel
def pull_values(
    start: int, stop: int, source: Floats, matrix: Floats, field: Floats, pulled: Floats
) -> None:
    (_, ny, nz), flat, (plane, row, step) = pulled.shape, source.ravel(), _strides(source.shape)
    corners, shares = np.empty(nz, np.int32), np.empty((3, nz), np.float32)
    for x in range(start, stop):
        for y in range(ny):
            _locate_row(matrix, field, x, y, source.shape, corners, shares)
            _fetch_later_row(flat, corners, plane, row)
            for z in range(nz):
                at = np.uint64(max(corners[z], ~corners[z]))
                found = _around(flat, at, plane, row, step)
                pulled[x, y, z] = _blended(found, shares[0, z], shares[1, z], shares[2, z])


@kernel
def pull_whole_numbers(
    start: int, stop: int, source: Labels, matrix: Floats, field: Floats, pulled: Labels
) -> None:
    (_, ny, nz), (mx, my, mz) = pulled.shape, source.shape
    # The slack lets the last lanes overrun.
    slack, values = np.zeros(3 * nz + LANES, np.float32), np.empty(nz + LANES, np.float32)
    points = slack[: 3 * nz].reshape(3, nz)
    for x in range(start, stop):
        for y in range(ny):
            _displaced_row(field, x, y, points)
            for z in range(0, nz, LANES):
                point = load(slack, z), load(slack, nz + z), load(slack, 2 * nz + z)
                a, b = _landing(matrix, 0, point, mx), _landing(matrix, 1, point, my)
                c = _landing(matrix, 2, point, mz)
                store(values, z, interpolate(source, my * mz, mz, a, b, c) + 0.5)
            for z in range(nz):
                pulled[x, y, z] = np.int32(values[z])


@inlined
def _landing(matrix: Floats, axis: int, point: tuple[Lanes, ...], size: int) -> Lanes:
    p, q, r, shift = _row_of(matrix, axis)
    return minimum(maximum(p * point[0] + q * point[1] + r * point[2] + shift, 0.0), size - 1.001)


@kernel
def pull_labels(
    start: int, stop: int, source: Labels, matrix: Floats, field: Floats, pulled: Labels
) -> None:
    (_, ny, nz), flat, (plane, row, step) = pulled.shape, source.ravel(), _strides(source.shape)
    corners, shares = np.empty(nz, np.int32), np.empty((3, nz), np.float32)
    for x in range(start, stop):
        for y in range(ny):
            _locate_row(matrix, field, x, y, source.shape, corners, shares)
            _fetch_later_row(flat, corners, plane, row)
            for z in range(nz):
                if corners[z] < 0:
                    pulled[x, y, z] = 0
                    continue
                found = _around(flat, np.uint64(corners[z]), plane, row, step)
                best, is_mixed = found[0], False
                for n in range(1, 8):
                    is_mixed |= found[n] != best
                if is_mixed:
                    best = _heaviest(found, shares[0, z], shares[1, z], shares[2, z])
                pulled[x, y, z] = best


@inlined
def _around(
    flat: NDArray[Any], at: np.uint64, plane: np.uint64, row: np.uint64, step: np.uint64
) -> tuple[Any, ...]:
    b, c, d = at + row, at + plane, at + plane + row
    near = flat[at], flat[at + step], flat[b], flat[b + step]
    return (*near, flat[c], flat[c + step], flat[d], flat[d + step])


@inlined
def _heaviest(labels: tuple[Any, ...], u: np.float32, v: np.float32, w: np.float32) -> Any:
    """The label of the eight with the most trilinear weight in all. A tie goes to the first."""
    one = np.float32(1)
    a, b, c, d = (one - u) * (one - v), (one - u) * v, u * (one - v), u * v
    weights = a * (one - w), a * w, b * (one - w), b * w, c * (one - w), c * w, d * (one - w), d * w
    nearest = labels[4 * (u > 0.5) + 2 * (v > 0.5) + (w > 0.5)]
    if _weight_of(nearest, labels, weights) > 0.5:
        return nearest
    best, most = labels[0], np.float32(0)
    for n in range(8):
        total = _weight_of(labels[n], labels, weights)
        best, most = (labels[n] if total > most else best), max(total, most)
    return best


@inlined
def _weight_of(label: Any, labels: tuple[Any, ...], weights: Numbers) -> np.float32:
    total = np.float32(0)
    for n in range(8):
        total += weights[n] * np.float32(labels[n] == label)
    return total


@kernel
def pull_nearest(start: int, stop: int, source: Labels, matrix: Floats, pulled: Labels) -> None:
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
def find_covered(
    start: int, stop: int, shape: Shape, matrix: Floats, field: Floats, covered: NDArray[np.bool_]
) -> None:
    points = np.empty((3, covered.shape[2]), np.float32)
    for x in range(start, stop):
        for y in range(covered.shape[1]):
            (a, b, c), inside = _displaced_row(field, x, y, points), covered[x, y]
            inside[:] = True
            for axis in range(3):
                (p, q, r, shift), last = _row_of(matrix, axis), np.float32(shape[axis] - 0.5)
                for z in range(len(inside)):
                    position = p * a[z] + q * b[z] + r * c[z] + shift
                    inside[z] &= (position > np.float32(-0.5)) & (position < last)
