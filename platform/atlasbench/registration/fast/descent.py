"""The deformable steps at one resolution, as Numba kernels. `torch_descent` does the same."""

import numpy as np
from numpy import float32
from numpy import uint64 as index
from numpy.typing import NDArray

from atlasbench.imaging.resampling import Transform
from atlasbench.registration.fast.level import KNEE, MOMENTUM, VARIANCE_FLOOR, Level
from atlasbench_registry import Floats
from atlasbench_registry.filters import filtered
from atlasbench_registry.kernels import in_slabs, inlined, kernel


def descend(level: Level, field: Floats) -> Floats:
    """Improve a (3, x, y, z) displacement, in place."""
    fixed, planes = level.fixed, len(level.fixed)
    fixed_moments = filtered(np.stack([fixed, fixed * fixed]), level.window)
    first, second, velocity = np.empty_like(field), np.empty_like(field), np.zeros_like(field)
    energies = np.empty(planes)
    for length in level.lengths:
        warped = Transform(fixed.shape, level.matrix, field).pull_values(level.moving)
        in_slabs(_products, planes, fixed, warped, first)
        filtered(first, level.window, second)
        in_slabs(_force, planes, fixed, warped, fixed_moments, second, level.covered, first)
        filtered(first, level.update_taps, second)
        in_slabs(_accelerate, planes, second, velocity, energies)
        knee = float32(KNEE**2 * energies.sum() / fixed.size + 1e-20)
        in_slabs(_compose, planes, field, velocity, float32(length), knee, first)
        filtered(first, level.field_taps, field)
    return field


@kernel
def _products(start: int, stop: int, fixed: Floats, warped: Floats, out: Floats) -> None:
    f, w = fixed[start:stop].ravel(), warped[start:stop].ravel()
    a, b, c = out[0, start:stop].ravel(), out[1, start:stop].ravel(), out[2, start:stop].ravel()
    for i in range(len(f)):
        a[i], b[i], c[i] = w[i], w[i] * w[i], f[i] * w[i]


@inlined
def _padded_plane(volume: Floats, x: int, out: Floats) -> None:
    """Copy a plane into the middle of `out`, with its first and last rows repeated around it."""
    source, nz = volume[x].ravel(), volume.shape[2]
    for i in range(len(source)):
        out[index(nz + i)] = source[i]
    for z in range(nz):
        out[z] = source[z]
        out[index(nz + len(source) + z)] = source[index(len(source) - nz + z)]


@inlined
def _row_ends(ny: int, nz: int) -> tuple[Floats, Floats]:
    """For a flattened plane: 1 where a voxel has a neighbour before it along z, and after it."""
    before, after = np.ones(ny * nz, np.float32), np.ones(ny * nz, np.float32)
    for y in range(ny):
        before[y * nz] = after[y * nz + nz - 1] = 0
    return before, after


@kernel
def _force(
    start: int,
    stop: int,
    fixed: Floats,
    warped: Floats,
    fixed_moments: Floats,
    moments: Floats,
    covered: NDArray[np.bool_],
    out: Floats,
) -> None:
    """The derivative of a window's squared correlation by its centre voxel's displacement."""
    nx, ny, nz = fixed.shape
    w = np.empty((ny + 2) * nz, np.float32)
    has_before, has_after = _row_ends(ny, nz)
    change, floor = np.empty(ny * nz, np.float32), float32(VARIANCE_FLOOR)
    for x in range(start, stop):
        _padded_plane(warped, x, w)
        f, inside = fixed[x].ravel(), covered[x].ravel()
        f_mean, ff = fixed_moments[0, x].ravel(), fixed_moments[1, x].ravel()
        w_mean, ww, fw = moments[0, x].ravel(), moments[1, x].ravel(), moments[2, x].ravel()
        for i in range(ny * nz):
            slope = max(fw[i] - f_mean[i] * w_mean[i], float32(0))
            slope /= ww[i] - w_mean[i] * w_mean[i] + floor
            residual = f[i] - f_mean[i] - slope * (w[index(nz + i)] - w_mean[i])
            change[i] = (
                float32(inside[i]) * slope * residual / (ff[i] - f_mean[i] * f_mean[i] + floor)
            )
        before, after = warped[max(x - 1, 0)].ravel(), warped[min(x + 1, nx - 1)].ravel()
        along_x, along_y, along_z = out[0, x].ravel(), out[1, x].ravel(), out[2, x].ravel()
        for i in range(ny * nz):
            here = w[index(nz + i)]
            rise = has_after[i] * (w[index(nz + i + 1)] - here)
            rise += has_before[i] * (here - w[index(nz + i - 1)])
            along_x[i] = change[i] * (after[i] - before[i])
            along_y[i] = change[i] * (w[index(2 * nz + i)] - w[i])
            along_z[i] = change[i] * rise


@kernel
def _accelerate(start: int, stop: int, force: Floats, velocity: Floats, energies: Floats) -> None:
    """Add the force to the velocity, and sum its square by plane, whatever the threads."""
    for x in range(start, stop):
        total = float32(0)
        for axis in range(3):
            push, speed = force[axis, x].ravel(), velocity[axis, x].ravel()
            for i in range(len(push)):
                speed[i] = float32(MOMENTUM) * speed[i] + push[i]
                total += speed[i] * speed[i]
        energies[x] = total


@kernel
def _compose(
    start: int,
    stop: int,
    field: Floats,
    velocity: Floats,
    length: float32,
    knee: float32,
    out: Floats,
) -> None:
    """out(p) = step(p) + field(p + step(p)).

    A step is shorter than a voxel, so one-sided differences interpolate the field with no gather.
    """
    _, nx, ny, nz = field.shape
    u = np.empty((ny + 2) * nz, np.float32)
    steps = np.empty((3, ny * nz), np.float32)
    sx, sy, sz = steps[0], steps[1], steps[2]
    has_before, has_after = _row_ends(ny, nz)
    zero = float32(0)
    for x in range(start, stop):
        a, b, c = velocity[0, x].ravel(), velocity[1, x].ravel(), velocity[2, x].ravel()
        for i in range(ny * nz):
            scale = length / np.sqrt(a[i] * a[i] + b[i] * b[i] + c[i] * c[i] + knee)
            sx[i], sy[i], sz[i] = scale * a[i], scale * b[i], scale * c[i]
        for axis in range(3):
            _padded_plane(field[axis], x, u)
            before, after = (
                field[axis, max(x - 1, 0)].ravel(),
                field[axis, min(x + 1, nx - 1)].ravel(),
            )
            own, composed = steps[axis], out[axis, x].ravel()
            for i in range(ny * nz):
                here = u[index(nz + i)]
                composed[i] = (
                    own[i]
                    + here
                    + max(sx[i], zero) * (after[i] - here)
                    + min(sx[i], zero) * (here - before[i])
                    + max(sy[i], zero) * (u[index(2 * nz + i)] - here)
                    + min(sy[i], zero) * (here - u[i])
                    + max(sz[i], zero) * has_after[i] * (u[index(nz + i + 1)] - here)
                    + min(sz[i], zero) * has_before[i] * (here - u[index(nz + i - 1)])
                )
