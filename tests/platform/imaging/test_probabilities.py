"""Sparse probabilities, against plain arithmetic on those of every class."""

import numpy as np
import pytest
from scipy import ndimage

from atlasbench.imaging.metrics import score_labels
from atlasbench.imaging.probabilities import averaged, calibration_errors, pulled
from atlasbench.imaging.resampling import Transform
from atlasbench_registry import Probabilities, Ranking
from atlasbench_registry.tallies import tallied
from builders import of_every_class

SHAPE = 7, 6, 5


def drawn(seed, classes=4, shape=SHAPE):
    dense = np.moveaxis(np.random.default_rng(seed).dirichlet([0.4] * classes, shape), -1, 0)
    return np.ascontiguousarray(dense, np.float32)


def test_only_the_likeliest_of_unsure_voxels_are_kept():
    dense = drawn(0, 300)
    dense[:, :3] = np.eye(300)[217, :, None, None, None]
    found = Probabilities.of(dense)
    assert np.array_equal(found.labels, dense.argmax(0))
    assert found.ranking.shares.shape == (4 * 6 * 5, 4)
    assert np.allclose(found.ranking.shares.T, -np.sort(-dense[:, 3:].reshape(300, -1), 0)[:4])
    assert np.allclose(found.confidence(), dense.max(0))


def test_weighted_votes_are_summed_and_ranked():
    rng = np.random.default_rng(0)
    votes, weights = rng.integers(9, size=(12, 50), dtype=np.int16), rng.integers(1, 3, (12, 50))
    dense = np.stack([((votes == label) * weights).sum(0) for label in range(9)], 1)
    found, expected = tallied(votes, weights), Ranking.of(dense / dense.sum(1, keepdims=True))
    assert np.allclose(found.shares, expected.shares)
    assert np.array_equal(found.classes, expected.classes * (expected.shares > 0))


def test_an_average_weighs_probabilities_and_counts_labels_as_votes():
    first, second, votes = drawn(1), drawn(2), drawn(3).argmax(0)
    members = [Probabilities.of(first), Probabilities.of(second), Probabilities.sure(votes)]
    found = averaged(members, [5, 3, 2])
    expected = 0.5 * first + 0.3 * second + 0.2 * np.moveaxis(np.eye(4)[votes], -1, 0)
    assert np.allclose(of_every_class(found, 4), expected, atol=2e-3)
    assert np.array_equal(found.labels, expected.argmax(0))


def test_a_tied_vote_goes_to_the_earlier_member_and_not_to_the_background():
    members = [Probabilities.sure(np.full(SHAPE, label, np.uint8)) for label in (2, 0)]
    assert (averaged(members, [1, 1]).labels == 2).all()


def test_resampling_interpolates_each_class():
    dense, matrix = drawn(4), np.diag([0.7, 0.55, 0.8, 1])
    matrix[:3, 3] = 0.2, 0.3, 0.1
    expected = np.stack([ndimage.affine_transform(p, matrix, 0, (8, 8, 5), order=1) for p in dense])
    found = pulled(Probabilities.of(dense), Transform((8, 8, 5), matrix), expected.argmax(0))
    assert np.allclose(of_every_class(found, 4), expected, atol=2e-3)


def test_calibration_error_by_hand():
    """Ten voxels get 0.75 for class 1, and six are. One more is, and gets nothing."""
    truth = np.array([1] * 6 + [0] * 4 + [1] + [0] * 50).reshape(-1, 1, 1)
    one = np.array([0.75] * 10 + [0] * 51).reshape(-1, 1, 1)
    error = calibration_errors(truth, Probabilities.of(np.stack([1 - one, one])), 2)[1]
    assert error == pytest.approx((abs(7.5 - 6) + 1) / (7.5 + 7))


def test_true_probabilities_have_no_error_and_bare_labels_one_minus_dice():
    dense = drawn(5, shape=(60, 60, 60))
    truth = (np.random.default_rng(6).random(dense.shape[1:]) > dense.cumsum(0)[:3]).sum(0)
    found = Probabilities.of(dense)
    assert calibration_errors(truth, found, 4)[1:].max() < 0.01
    dice = [row["dice"] for row in score_labels(truth, found.labels, (1, 1, 1), (1, 2, 3))]
    errors = calibration_errors(truth, Probabilities.sure(found.labels), 4)[1:]
    assert errors == pytest.approx(np.subtract(1, dice))


def test_merged_classes_add_their_probabilities():
    dense, truth, table = drawn(7), drawn(8, 3).argmax(0), np.array([0, 1, 2, 2])
    found = Probabilities.of(dense)
    ranking = Ranking(table[found.ranking.classes], found.ranking.shares)
    merged = Probabilities(table[found.labels], found.voxels, ranking)
    summed = Probabilities.of(np.stack([dense[0], dense[1], dense[2] + dense[3]]))
    errors = (calibration_errors(truth, each, 3)[1:] for each in (merged, summed))
    assert np.allclose(*errors, atol=1e-3)
