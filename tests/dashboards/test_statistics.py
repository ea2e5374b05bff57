import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from atlasbench_dashboards.significance import holm, pairwise_p, signed_rank_p
from builders import scores_of


@pytest.mark.parametrize(
    ("differences", "p"),
    [
        ([1, 2, 3, 4, 5], 2 / 32),
        ([-1, 2, 3, 4, 5], 4 / 32),
        ([1, 1, -1, 2, 0], 8 / 16),
        ([0, 0, 0], 1),
        ([0] * 80, 1),
        ([0.1 + 0.2 - 0.3] * 9, 1),
        ([np.nan, np.nan], 1),
    ],
)
def test_signed_rank_cases_worked_by_hand(differences, p):
    assert signed_rank_p(np.array([differences], float)) == pytest.approx([p])


@pytest.mark.parametrize("decimals", [0, 1, 8])
def test_each_row_gets_scipys_p_with_ties_zeros_and_gaps(decimals):
    rng, sizes = np.random.default_rng(decimals), [3, 6, 8, 14, 20, 50, 51, 90]
    rows = np.full((len(sizes), 90), np.nan)
    for row, size in zip(rows, sizes, strict=True):
        row[rng.permutation(90)[:size]] = rng.normal(0.5, 1.5, size).round(decimals)
    expected = [stats.wilcoxon(row[~np.isnan(row)]).pvalue for row in rows]
    assert signed_rank_p(rows) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("p", [[0.3], [0.04, 0.01, 0.01, 1, 0], [0.02, 0.9, 0.021, 0.6]])
def test_holm_is_statsmodels(p):
    assert holm(np.array(p, float)) == pytest.approx(multipletests(p, method="holm")[1])


@pytest.mark.parametrize(("methods", "subjects"), [(2, 12), (2, 60), (6, 25)])
def test_equal_methods_with_noise_differ_at_most_about_five_times_in_a_hundred(methods, subjects):
    rng = np.random.default_rng(0)
    trials = rng.normal(0.8, 0.05, (1000, 1, subjects)) + rng.normal(
        0, 0.01, (1000, methods, subjects)
    )
    assert 0.02 < np.mean([pairwise_p(trial)[1].min() < 0.05 for trial in trials]) < 0.062


def test_rescans_are_no_further_evidence():
    dice = np.random.default_rng(0).normal([[0.82], [0.8]], 0.03, (2, 10))
    once = scores_of(dice).statistics()
    thrice = scores_of(dice.repeat(3, 1), np.arange(10).repeat(3)).statistics()
    pd.testing.assert_frame_equal(once, thrice)
    assert once["p_vs_best"]["m1"] == pytest.approx(stats.wilcoxon(*dice).pvalue)
    assert once["dice_sd"].tolist() == pytest.approx(dice.std(1, ddof=1))


def test_intervals_ties_and_rank_stability():
    rng = np.random.default_rng(0)
    best = rng.normal(0.85, 0.04, 60)
    twin = best + np.tile([0.01, -0.01], 30)
    table = scores_of([best, twin, best - 0.02]).statistics()
    theirs = stats.bootstrap([best], np.mean, method="percentile", rng=rng).confidence_interval
    assert [*table.loc["m0", ["dice_low", "dice_high"]]] == pytest.approx(theirs, abs=1e-3)
    assert table["tied_with_best"].tolist() == [True, True, False]
    assert table[["rank_low", "rank_high"]].to_numpy().tolist() == [[1, 2], [1, 2], [3, 3]]
    assert table["first_share"].tolist() == pytest.approx([0.55, 0.55, 0], abs=0.05)


def test_each_label_has_its_own_tests_and_size_group():
    dice = np.random.default_rng(0).uniform(0.5, 0.9, (3, 15, 4))
    scores = scores_of(dice, volumes=[999, 1000, 5000, 5001])
    pairs = scores.pairs(per_label=True).query("label == 2")
    plain = [
        stats.wilcoxon(dice[a, :, 2], dice[b, :, 2]).pvalue for a, b in ((0, 1), (0, 2), (1, 2))
    ]
    assert pairs["p_holm"].tolist() == pytest.approx(multipletests(plain, method="holm")[1])
    expected = [dice[0, :, labels].mean() for labels in ([0], [1, 2], [3])]
    assert scores.by_size().loc["m0", ["small", "medium", "large"]].tolist() == pytest.approx(
        expected
    )
