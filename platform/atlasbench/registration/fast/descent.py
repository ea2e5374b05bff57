"""The deformable steps at one resolution, as Numba kernels. `torch_descent` does the same.

A step is four passes over the runs of cells. Arrays are indexed flat, eight cells at a time. A pass
reads too many of them for the processor to foresee, so it asks for those of a later run itself.
"""

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from atlasbench.registration.fast.cells import VARIANCE_FLOOR
from atlasbench.registration.fast.level import KNEE, MOMENTUM, Level, Sides
from atlasbench_registry import Floats, Labels
from atlasbench_registry.kernels import in_slabs, inlined, kernel
from atlasbench_registry.lanes import (
    LANES,
    Lanes,
    filled,
    interpolate,
    load,
    maximum,
    minimum,
    prefetch,
    ramp,
    root,
    store,
    total,
)

Triple = tuple[Lanes, Lanes, Lanes]

_WINDOW = (float32(1 / 3),) * 3
_RUNS_AHEAD = 4


def descend(level: Level, field: Floats) -> Floats:
    """Return an improved (3, x, y, z) displacement. The given one is used as scratch."""
    cells, runs = level.fixed, level.fixed.runs
    if not len(runs):
        return field
    matrix, scale = level.matrix.astype(float32), float32(level.scale)
    known = np.stack([cells.mean, level.weight / cells.variance, level.weight, level.gain])
    known[2] *= level.direct
    warped, spare = np.zeros(cells.voxels.shape, float32), field.copy()
    moments, force, velocity = (np.zeros(field.shape, float32) for _ in range(3))
    energies, count = np.empty(len(runs)), len(runs)
    for length in level.lengths.astype(float32):
        in_slabs(
            _warp, count, runs, field, matrix, level.moving, scale, cells.voxels, warped, moments
        )
        in_slabs(_force, count, runs, cells.voxels, known, warped, moments, force)
        in_slabs(_accelerate, count, runs, force, level.update_sides, velocity, energies)
        knee = float32(KNEE**2 * energies.sum() / (LANES * count) + 1e-20)
        in_slabs(_compose, count, runs, field, velocity, length, knee, level.field_sides, spare)
        field, spare = spare, field
        _mirror(field)
    return field


@inlined
def _triple(volumes: Floats, at: int, size: int) -> Triple:
    return load(volumes, at), load(volumes, at + size), load(volumes, at + 2 * size)


@inlined
def _ahead(runs: Labels, run: int, plane: int, nz: int) -> int:
    """The flat index of the end of a run that comes soon."""
    later = min(run + _RUNS_AHEAD, len(runs) - 1)
    return int(runs[later, 0] * plane + runs[later, 1] * nz + runs[later, 2] + LANES)


@inlined
def _fetch(volumes: NDArray[np.generic], count: int, at: int, size: int) -> None:
    for volume in range(count):
        prefetch(volumes, at + volume * size)


@inlined
def _times(matrix: Floats, a: Lanes, b: Lanes, c: Lanes) -> Triple:
    return (
        matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c,
        matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c,
        matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c,
    )


@inlined
def _towards(matrix: Floats, here: Triple, there: Triple, a: int, b: int, c: int) -> Triple:
    """In the atlas, a quarter of the way to the neighbour that lies `(a, b, c)` away."""
    a, b, c = there[0] - here[0] + a, there[1] - here[1] + b, there[2] - here[2] + c
    return _times(matrix, 0.25 * a, 0.25 * b, 0.25 * c)


@inlined
def _within(position: Lanes, size: int) -> Lanes:
    return minimum(maximum(position, 0.0), size - 1.001)


@kernel
def _warp(
    start: int,
    stop: int,
    runs: Labels,
    field: Floats,
    matrix: Floats,
    moving: NDArray[np.uint16],
    scale: float32,
    fixed: Floats,
    warped: Floats,
    moments: Floats,
) -> None:
    """Sample the atlas at each voxel, and keep each cell's mean of w, w² and w × the target."""
    (_, nx, ny, nz), (mx, my, mz) = field.shape, moving.shape
    size, plane = nx * ny * nz, ny * nz
    points = np.empty((8, 3, LANES), float32)
    for run in range(start, stop):
        x, y, z = runs[run, 0], runs[run, 1], runs[run, 2]
        at = x * plane + y * nz + z
        here, ahead = _triple(field, at, size), _ahead(runs, run, plane, nz)
        _fetch(field, 3, ahead + plane, size)
        _fetch(moments, 3, ahead, size)
        a, b, c = _times(matrix, here[0] + x, here[1] + y, here[2] + ramp(float32(z)))
        a, b, c = a + matrix[0, 3], b + matrix[1, 3], c + matrix[2, 3]
        point = 0
        for i in range(-1, 2, 2):
            dx = _towards(matrix, here, _triple(field, at + i * plane, size), i, 0, 0)
            for j in range(-1, 2, 2):
                dy = _towards(matrix, here, _triple(field, at + j * nz, size), 0, j, 0)
                for k in range(-1, 2, 2):
                    dz = _towards(matrix, here, _triple(field, at + k, size), 0, 0, k)
                    store(points, point, _within(a + dx[0] + dy[0] + dz[0], mx))
                    store(points, point + LANES, _within(b + dx[1] + dy[1] + dz[1], my))
                    store(points, point + 2 * LANES, _within(c + dx[2] + dy[2] + dz[2], mz))
                    point += 3 * LANES
        # The atlas's rows that the next row of cells will need.
        last = (int(points[7, 0, 3]) * my + int(points[7, 1, 3])) * mz + int(points[7, 2, 3])
        for row in (3, 4):
            _fetch(moving, 4, last + (row - my) * mz, my * mz)
        # In a loop of its own, the loads of several voxels overlap.
        sums = squares = products = filled(0.0)
        for voxel in range(8):
            own, (a, b, c) = at + voxel * size, _triple(points, 3 * LANES * voxel, LANES)
            value = scale * interpolate(moving, my * mz, mz, a, b, c)
            store(warped, own, value)
            prefetch(warped, ahead + voxel * size)
            prefetch(fixed, ahead + voxel * size)
            sums += value
            squares += value * value
            products += value * load(fixed, own)
        store(moments, at, sums / 8)
        store(moments, at + size, squares / 8)
        store(moments, at + 2 * size, products / 8)


@inlined
def _blend(before: Lanes, here: Lanes, after: Lanes, side: float32) -> Lanes:
    return (float32(1) - float32(2) * side) * here + side * (before + after)


@inlined
def _along_row(volumes: Floats, at: int, sides: Sides) -> Lanes:
    return _blend(load(volumes, at - 1), load(volumes, at), load(volumes, at + 1), sides[2])


@inlined
def _in_plane(volumes: Floats, at: int, nz: int, sides: Sides) -> Lanes:
    before, after = _along_row(volumes, at - nz, sides), _along_row(volumes, at + nz, sides)
    return _blend(before, _along_row(volumes, at, sides), after, sides[1])


@inlined
def _smoothed(volumes: Floats, at: int, plane: int, nz: int, sides: Sides) -> Lanes:
    before = _in_plane(volumes, at - plane, nz, sides)
    after = _in_plane(volumes, at + plane, nz, sides)
    return _blend(before, _in_plane(volumes, at, nz, sides), after, sides[0])


@inlined
def _rise(warped: Floats, own: int, is_second: int, twin: int, stride: int) -> Lanes:
    """A central difference. Both neighbours of a voxel are its `twin`s, in adjacent cells."""
    after = own + (1 - 2 * is_second) * twin + is_second * stride
    return load(warped, after) - load(warped, after - stride)


@kernel
def _force(
    start: int,
    stop: int,
    runs: Labels,
    fixed: Floats,
    known: Floats,
    warped: Floats,
    moments: Floats,
    force: Floats,
) -> None:
    """The derivative of the match by each voxel's displacement, summed over its cell."""
    _, nx, ny, nz = force.shape
    size, plane = nx * ny * nz, ny * nz
    for run in range(start, stop):
        at = runs[run, 0] * plane + runs[run, 1] * nz + runs[run, 2]
        ahead = _ahead(runs, run, plane, nz)
        _fetch(known, 4, ahead, size)
        _fetch(force, 3, ahead, size)
        _fetch(moments, 3, ahead + plane + nz, size)
        (fixed_mean, precision, direct), gain = _triple(known, at, size), load(known, at + 3 * size)
        mean = _smoothed(moments, at, plane, nz, _WINDOW)
        variance = _smoothed(moments, at + size, plane, nz, _WINDOW) - mean * mean
        covariance = _smoothed(moments, at + 2 * size, plane, nz, _WINDOW) - fixed_mean * mean
        slope = maximum(covariance, 0.0) / (maximum(variance, 0.0) + VARIANCE_FLOOR)
        local = slope * precision
        of_fixed, of_warped = local + direct * gain, local * slope + direct
        constant = local * (slope * mean - fixed_mean)
        a = b = c = filled(0.0)
        for voxel in range(8):
            own = at + voxel * size
            prefetch(fixed, ahead + voxel * size)
            prefetch(warped, ahead + voxel * size + (plane if voxel < 4 else nz))
            change = of_fixed * load(fixed, own) - of_warped * load(warped, own) + constant
            a += change * _rise(warped, own, voxel // 4, 4 * size, plane)
            b += change * _rise(warped, own, voxel // 2 % 2, 2 * size, nz)
            c += change * _rise(warped, own, voxel % 2, size, 1)
        store(force, at, a)
        store(force, at + size, b)
        store(force, at + 2 * size, c)


@kernel
def _accelerate(
    start: int,
    stop: int,
    runs: Labels,
    force: Floats,
    sides: Sides,
    velocity: Floats,
    energies: Floats,
) -> None:
    """Add the smoothed force to the velocity, and sum its square by run, whatever the threads."""
    _, nx, ny, nz = force.shape
    size, plane = nx * ny * nz, ny * nz
    for run in range(start, stop):
        energy, ahead = filled(0.0), _ahead(runs, run, plane, nz)
        _fetch(force, 3, ahead + plane + nz, size)
        _fetch(velocity, 3, ahead, size)
        for axis in range(3):
            at = axis * size + runs[run, 0] * plane + runs[run, 1] * nz + runs[run, 2]
            speed = MOMENTUM * load(velocity, at) + _smoothed(force, at, plane, nz, sides)
            store(velocity, at, speed)
            energy += speed * speed
        energies[run] = total(energy)


@inlined
def _drawn(field: Floats, at: int, stride: int, step: Lanes, side: float32) -> Lanes:
    """What the two neighbours along one axis add, by the step and by smoothing."""
    here = load(field, at)
    ahead, behind = load(field, at + stride) - here, load(field, at - stride) - here
    return (side + maximum(step, 0.0)) * ahead + (side - minimum(step, 0.0)) * behind


@kernel
def _compose(
    start: int,
    stop: int,
    runs: Labels,
    field: Floats,
    velocity: Floats,
    length: float32,
    knee: float32,
    sides: Sides,
    out: Floats,
) -> None:
    """out(p) = step(p) + field(p + step(p)), smoothed.

    A step is shorter than a cell, so one-sided differences interpolate the field with no gather.
    """
    _, nx, ny, nz = field.shape
    size, plane = nx * ny * nz, ny * nz
    for run in range(start, stop):
        cell = runs[run, 0] * plane + runs[run, 1] * nz + runs[run, 2]
        ahead = _ahead(runs, run, plane, nz)
        _fetch(field, 3, ahead + plane, size)
        _fetch(velocity, 3, ahead, size)
        _fetch(out, 3, ahead, size)
        a, b, c = _triple(velocity, cell, size)
        scale = length / root(a * a + b * b + c * c + knee)
        for axis in range(3):
            at = cell + axis * size
            moved = load(field, at) + scale * load(velocity, at)
            moved += _drawn(field, at, plane, scale * a, sides[0])
            moved += _drawn(field, at, nz, scale * b, sides[1])
            store(out, at, moved + _drawn(field, at, 1, scale * c, sides[2]))


@kernel
def _mirror(field: Floats) -> None:
    """Copy the field into the outer ring of cells."""
    _, nx, ny, nz = field.shape
    for axis in range(3):
        own = field[axis]
        for x in range(1, nx - 1):
            for y in range(1, ny - 1):
                own[x, y, 0], own[x, y, nz - 1] = own[x, y, 1], own[x, y, nz - 2]
            for z in range(nz):
                own[x, 0, z], own[x, ny - 1, z] = own[x, 1, z], own[x, ny - 2, z]
        for y in range(ny):
            for z in range(nz):
                own[0, y, z], own[nx - 1, y, z] = own[1, y, z], own[nx - 2, y, z]
