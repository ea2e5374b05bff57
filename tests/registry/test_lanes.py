import numpy as np
import pytest
from scipy import ndimage

from atlasbench_registry.kernels import kernel
from atlasbench_registry.lanes import (
    absolute,
    interpolate,
    load,
    maximum,
    minimum,
    ramp,
    root,
    store,
    total,
    where_above,
)


@kernel
def mixed(values, out):
    a, b = load(values, 1), load(values, 9)
    a += 2 * b - ramp(0.5) / 4
    store(out, 0, where_above(a, b, root(absolute(a)), minimum(maximum(a, -1.0), b)))
    return total(a)


@kernel
def sampled(volume, points, out):
    x, y, z = load(points, 0), load(points, 8), load(points, 16)
    store(out, 0, interpolate(volume, volume[0].size, volume.shape[2], x, y, z))


def test_lanes_compute_as_numpy_does():
    values, out = np.random.default_rng(0).normal(size=17).astype("f"), np.empty(8, "f")
    b = values[9:]
    a = values[1:9] + 2 * b - (np.arange(8) + 0.5) / 4
    assert mixed(values, out) == pytest.approx(a.sum(), rel=1e-5)
    expected = np.where(a > b, np.sqrt(np.abs(a)), np.minimum(np.maximum(a, -1), b))
    assert out == pytest.approx(expected, rel=1e-5)


def test_interpolation_equals_scipys():
    rng, out = np.random.default_rng(0), np.empty(8, "f")
    volume = rng.integers(2**16, size=(4, 5, 6), dtype=np.uint16)
    points = (rng.random((3, 8)) * [[3], [4], [5]]).astype("f")
    sampled(volume, points, out)
    assert out == pytest.approx(ndimage.map_coordinates(volume * 1.0, points, order=1), rel=1e-5)
