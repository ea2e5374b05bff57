"""Separable 3D filters, several times faster than SciPy's. Edges are continued."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import uint64 as index

from atlasbench_registry.kernels import in_slabs, inlined, kernel
from atlasbench_registry.values import Floats

# A tuple's length is known when Numba compiles, so the loop over taps unrolls and vectorises.
Taps = tuple[np.float32, ...]
# Longer loops are not unrolled, and are twenty times faster if they take one tap at a time.
_MOST_UNROLLED = 9


def box(radius: int) -> Taps:
    """The taps of a moving average."""
    return (np.float32(1 / (2 * radius + 1)),) * (2 * radius + 1)


def gaussian(sigmas: Sequence[float]) -> tuple[Taps, ...]:
    """Taps for each axis, with sigmas in voxels. They reach two of the largest sigma."""
    radius = max(1, math.ceil(2 * max(sigmas) - 0.25))
    offsets = np.arange(-radius, radius + 1)
    bells = (np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2) for sigma in sigmas)
    return tuple(tuple((bell / bell.sum()).astype(np.float32)) for bell in bells)


def filtered(volumes: Floats, taps: Sequence[Taps], out: Floats | None = None) -> Floats:
    """Filter (..., x, y, z) volumes with taps of one length for each axis, into float32 `out`."""
    volumes = np.ascontiguousarray(volumes, np.float32)
    out = np.empty_like(volumes) if out is None else out
    stacked = (-1, *volumes.shape[-3:])
    in_slabs(_filter, volumes.shape[-3], volumes.reshape(stacked), *taps, out.reshape(stacked))
    return out


@inlined
def _add(source: Floats, weight: np.float32, count: int, out: Floats) -> None:
    for i in range(count):
        out[i] += weight * source[i]


@inlined
def _shifted_sum(source: Floats, stride: int, taps: Taps, count: int, out: Floats) -> None:
    if len(taps) > _MOST_UNROLLED:
        out[:count] = 0
        for tap in range(len(taps)):
            _add(source[tap * stride :], taps[tap], count, out)
        return
    for i in range(count):
        total = np.float32(0)
        for tap in range(len(taps)):
            total += taps[tap] * source[index(i + tap * stride)]
        out[i] = total


@kernel
def _filter(
    start: int, stop: int, volumes: Floats, x_taps: Taps, y_taps: Taps, z_taps: Taps, out: Floats
) -> None:
    """Works on one flattened, padded plane at a time: long loops, and all in cache."""
    count, nx, ny, nz = volumes.shape
    radius = len(x_taps) // 2
    plane, row = ny * nz, nz + 2 * radius
    tall = np.empty((ny + 2 * radius) * nz, np.float32)
    flat = np.empty(ny * row, np.float32)
    wide = np.empty(ny * row, np.float32)
    middle = tall[radius * nz :]
    for volume in range(count):
        source, target = volumes[volume].ravel(), out[volume].ravel()
        for x in range(start, stop):
            if len(x_taps) > _MOST_UNROLLED:
                middle[:plane] = 0
                for tap in range(len(x_taps)):
                    neighbour = min(max(x + tap - radius, 0), nx - 1)
                    _add(source[neighbour * plane :], x_taps[tap], plane, middle)
            else:
                for i in range(plane):
                    total = np.float32(0)
                    for tap in range(len(x_taps)):
                        neighbour = min(max(x + tap - radius, 0), nx - 1)
                        total += x_taps[tap] * source[index(neighbour * plane + i)]
                    middle[i] = total
            for margin in range(radius):
                for z in range(nz):
                    tall[index(margin * nz + z)] = middle[z]
                    middle[index(plane + margin * nz + z)] = middle[index(plane - nz + z)]
            _shifted_sum(tall, nz, y_taps, plane, flat)
            for y in range(ny):
                for z in range(nz):
                    wide[index(y * row + radius + z)] = flat[index(y * nz + z)]
                for margin in range(radius):
                    wide[index(y * row + margin)] = flat[index(y * nz)]
                    wide[index(y * row + radius + nz + margin)] = flat[index(y * nz + nz - 1)]
            _shifted_sum(wide, 1, z_taps, ny * row - 2 * radius, flat)
            for y in range(ny):
                for z in range(nz):
                    target[index(x * plane + y * nz + z)] = flat[index(y * row + z)]
