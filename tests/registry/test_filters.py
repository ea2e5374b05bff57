import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from atlasbench_registry.filters import box, filtered, gaussian


@given(st.tuples(*[st.integers(1, 40)] * 3))
def test_filters_equal_scipys(shape):
    volumes = np.random.default_rng(0).normal(size=(2, *shape))
    mean = ndimage.uniform_filter(volumes, (1, 5, 5, 5), mode="nearest")
    assert np.abs(filtered(volumes, [box(2)] * 3) - mean).max() == pytest.approx(0, abs=1e-5)
    smooth = ndimage.gaussian_filter(volumes, (0, 1.5, 0.4, 1), mode="nearest", radius=3)
    assert np.abs(filtered(volumes, gaussian((1.5, 0.4, 1))) - smooth).max() < 1e-5
    wide = ndimage.gaussian_filter(volumes, (0, 3, 0.4, 1), mode="nearest", radius=6)
    assert np.abs(filtered(volumes, gaussian((3, 0.4, 1))) - wide).max() < 1e-5
