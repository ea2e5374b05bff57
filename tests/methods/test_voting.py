import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from atlasbench_methods.fusion.voting import majority


@given(st.integers(1, 7), st.integers(1, 5))
def test_the_vote_is_the_mode_with_ties_to_the_lowest_class(atlases, classes):
    labels = np.random.default_rng(0).integers(classes, size=(atlases, 3, 4, 5), dtype=np.uint8)
    assert np.array_equal(majority(labels).labels, stats.mode(labels).mode)
