"""Seeded simulations of boards whose methods have a spread between seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from atlasbench_dashboards.luck import Repeated
from atlasbench_dashboards.significance import fewest_subjects, pairwise_p
from builders import scores_of


def boards(count, subjects, repeats, seed_sd, methods=2, gap=0.0, own_sd=0.005, shared_sd=0.0):
    """(boards, methods, repeats, subjects). A method suits some subjects, and so does a seed."""
    rng = np.random.default_rng(0)
    return (
        rng.normal(0.8, 0.03, (count, 1, 1, subjects))
        + rng.normal(0, shared_sd, (count, 1, repeats, 1))
        + rng.normal(0, own_sd, (count, methods, 1, subjects))
        + rng.normal(0, seed_sd, (count, methods, repeats, 1))
        + rng.normal(0, 0.005, (count, methods, repeats, subjects))
        + gap * (np.arange(methods) == 0)[:, None, None]
    )


def called_different(drawn, matched=False):
    return np.mean([Repeated(b, np.full(len(b), matched)).p[1].min() < 0.05 for b in drawn])


@pytest.mark.parametrize(("subjects", "repeats", "methods"), [(50, 3, 2), (20, 5, 2), (50, 3, 4)])
def test_equal_methods_differ_at_about_the_stated_rate_only_with_repeats(
    subjects, repeats, methods
):
    drawn = boards(600, subjects, repeats, 0.005, methods)
    assert 0.02 < called_different(drawn) < 0.08
    assert called_different(drawn[:200, :, :1]) > 0.4
    assert np.mean([pairwise_p(board.mean(1))[1].min() < 0.05 for board in drawn[:200]]) > 0.2


def test_luck_that_two_fusions_share_hides_no_difference_between_them():
    drawn = boards(200, 20, 3, 0.0005, gap=0.012, shared_sd=0.01)
    assert called_different(drawn, matched=True) > 0.85 > 0.3 > called_different(drawn)
    assert called_different(boards(400, 20, 3, 0.003, shared_sd=0.01), matched=True) < 0.08


def test_where_only_seeds_vary_the_test_is_welchs_or_the_paired_one():
    rng = np.random.default_rng(0)
    means = rng.normal([[0.01], [0]], [[0.004], [0.008]], (2, 4))
    scores = means[..., None] + rng.normal(0.8, 0.03, 40)
    for matched, theirs in (
        (False, stats.ttest_ind(*means, equal_var=False)),
        (True, stats.ttest_rel(*means)),
    ):
        assert Repeated(scores, np.full(2, matched)).p[0][0, 1] == pytest.approx(theirs.pvalue)


def test_with_one_repeat_a_difference_has_the_interval_of_the_paired_t_test():
    dice = np.random.default_rng(0).normal([[0.82], [0.8]], 0.03, (2, 12))
    ends = ["difference_low", "difference_high"]
    theirs = stats.ttest_rel(*dice).confidence_interval()
    assert [*scores_of(dice).pairs().loc[0, ends]] == pytest.approx([*theirs])
    assert scores_of(dice[:, :1]).pairs()[ends].isna().all(axis=None)


def test_the_interval_of_a_difference_covers_the_true_one_despite_the_seeds():
    drawn = [Repeated(board, np.zeros(2, bool)) for board in boards(600, 15, 3, 0.005, gap=0.01)]
    misses = [abs(np.subtract(*r.by_subject).mean() - 0.01) > r.margins[0] for r in drawn]
    assert 0.01 < np.mean(misses) < 0.07


def test_repeats_that_are_equal_change_nothing():
    dice = np.random.default_rng(0).normal([[0.82], [0.8]], 0.03, (2, 12))
    once, thrice = scores_of(dice).statistics(), scores_of(dice, repeats=3).statistics()
    assert once.drop(columns=["repeats", "vs_best"]).to_numpy(float, na_value=-1) == pytest.approx(
        thrice.drop(columns=["repeats", "vs_best"]).to_numpy(float, na_value=-1)
    )


def test_intervals_cover_the_true_mean_only_with_repeats():
    drawn = boards(1, 400, 3, 0.01, methods=300)[0]
    drawn -= drawn.mean((0, 1)) - 0.8

    def coverage(scores):
        luck = Repeated(scores, np.zeros(300, bool)).draw_luck(500) + scores.mean((1, 2))[:, None]
        low, high = np.percentile(luck, (2.5, 97.5), 1)
        return np.mean((low < 0.8) & (high > 0.8))

    assert 0.9 < coverage(drawn) < 0.99
    assert coverage(drawn[:, :1]) == 0


def test_a_lead_that_is_within_the_seeds_spread_is_no_sure_first_place():
    runs = np.array([[0.01, 0, 0.02], [0, 0.016, 0.002]])[..., None]
    dice = runs + np.random.default_rng(0).normal(0.8, 0.001, 40)
    first, all_three = (scores_of(dice[:, :n], repeats=n).statistics() for n in (1, 3))
    assert (first["vs_best"]["m1"], first["first_share"]["m0"]) == ("worse", 1)
    assert (all_three["vs_best"]["m1"], all_three["rank_high"]["m0"]) == ("tied", 2)
    theirs = stats.ttest_1samp(dice[0].mean(1), 0).confidence_interval()
    assert [*all_three.loc["m0", ["dice_low", "dice_high"]]] == pytest.approx([*theirs], abs=0.005)
    assert scores_of(dice, repeats=3).means()["dice_repeat_sd"]["m0"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("subjects", "repeats", "seed_sd"), [(6, 1, 0), (30, 1, 0), (30, 5, 0.005)]
)
def test_the_detectable_difference_is_found_about_four_times_in_five(subjects, repeats, seed_sd):
    alike = boards(100, subjects, repeats, seed_sd)
    gap = np.mean([Repeated(board, np.zeros(2, bool)).detectable[0, 1] for board in alike])
    assert 0.7 < called_different(boards(300, subjects, repeats, seed_sd, gap=gap)) < 0.9


@pytest.mark.parametrize(("methods", "needed"), [(2, 6), (3, 7), (4, 8), (7, 10), (35, 15)])
def test_too_few_subjects_are_those_with_which_no_gap_could_be_found(methods, needed):
    assert fewest_subjects(methods) == needed
    for n, verdict in ((needed - 1, "too few subjects"), (needed, "worse")):
        dice = 1 - np.outer(np.arange(methods), np.linspace(0.01, 0.02, n))
        table = scores_of(dice).statistics()
        assert set(table["vs_best"][1:]) == {verdict}
        assert (table["p_vs_best"][1:] < 0.05).all() == (n == needed)
        assert table[["tied_with_best", "detectable"]].isna().all(axis=None) == (n < needed)


def test_two_repeats_that_could_miss_any_gap_make_no_tie():
    runs = np.array([[0.85, 0.8], *[[0.5, 0.5]] * 9])[..., None]
    table = scores_of(runs + np.linspace(0, 0.01, 30), repeats=2).statistics()
    assert set(table["vs_best"][1:]) == {"too few repeats"}
    assert table["tied_with_best"][1:].isna().all() and table["dice_high"].max() == 1


@pytest.mark.parametrize(
    ("subjects", "gap", "verdict"), [(2, 0.657, None), (12, 0.657, True), (12, 0, False)]
)
def test_a_difference_is_denied_only_if_it_could_have_been_found(subjects, gap, verdict):
    noise = [0.001 * (-1) ** n * (1 + n // 2) for n in range(subjects)]
    (different,) = scores_of([[0.9] * subjects, [0.9 - gap + n for n in noise]]).pairs()[
        "different"
    ]
    assert (None if pd.isna(different) else bool(different)) is verdict
