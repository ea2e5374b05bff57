from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from atlasbench_dashboards.notes import without_advice
from atlasbench_dashboards.overall import consensus, overall_table
from atlasbench_dashboards.overall_sheet import render_overall
from atlasbench_dashboards.statistics import Scores
from atlasbench_dashboards.strengths import RIDGE, strengths
from atlasbench_dashboards.summaries import with_statistics


def board(dataset, dice, by="dice", costs=None, **columns):
    """From each method's Dice on each subject."""
    tables = {
        name: pd.DataFrame({"case": range(len(own)), "label": 1, "dice": own})
        for name, own in dice.items()
    }
    rows = {"dataset": dataset, "board": dataset, "method": [*dice], "status": "complete"}
    rows |= {"reason": "", "synthetic": False, "cases": 5, "core_seconds": costs or 1.0}
    rows |= dict.fromkeys(("dice", "weighted_dice", "asd_mm", "hd95_mm", "nsd", "missed"), np.nan)
    rows["methods_on_board"], scores = len(dice), Scores.of(tables)
    return with_statistics(pd.DataFrame(rows | columns), scores, by), scores


def ordered(dataset, names, subjects=3, **columns):
    dice = {name: [0.9 - 0.01 * place] * subjects for place, name in enumerate(names)}
    return board(dataset, dice, **columns)


def ranks(*boards):
    return overall_table(boards).dropna(subset="rank").set_index("method")["rank"].to_dict()


def test_the_ratings_are_scikit_learns_with_ties_and_missing_entries():
    random, names = np.random.default_rng(0), [*"abcde"]
    datasets = {
        dataset: {
            name: random.normal(0.7 + 0.03 * i, 0.05, n).round(2) for i, name in enumerate(own)
        }
        for dataset, own, n in (("x", "abcde", 40), ("y", "cabd", 5), ("z", "ebca", 12))
    }
    pairs, weights = [], []
    for dice in datasets.values():
        for first, second in permutations(dice, 2):
            pairs.append([(name == first) - (name == second) for name in names])
            weights.append(
                np.mean((dice[first] > dice[second]) + (dice[first] == dice[second]) / 2)
            )
    # Each win is given from both sides, since it needs both classes.
    fit = LogisticRegression(C=0.5 / RIDGE, fit_intercept=False, tol=1e-10).fit(
        np.r_[pairs, -np.array(pairs)], np.repeat([1, 0], len(pairs)), np.tile(weights, 2)
    )
    table = overall_table([board(*each) for each in datasets.items()]).set_index("method")
    expected = 1000 + 400 * fit.coef_[0] / np.log(10)
    assert table["elo"][names].tolist() == pytest.approx(expected, abs=0.01)
    assert (table["elo_low"] < table["elo"]).all() and (table["elo"] < table["elo_high"]).all()
    assert np.isnan(table["dice/y"]["e"]) and table["datasets"]["e"] == 2


def test_three_wins_in_four_are_odds_of_three_to_one():
    first, second = strengths(np.array([[0, 3000.0], [1000, 0]]))
    assert first - second == pytest.approx(np.log(3), abs=1e-4)


def test_forty_methods_in_a_strict_order_keep_it():
    names = [f"m{place:02}" for place in range(40)][::-1]
    assert [*ranks(ordered("x", names), ordered("y", names))] == names


def test_a_large_dataset_weighs_no_more_than_a_small_one():
    assert ranks(ordered("x", "ab", 200), ordered("y", "ba", 2)) == {"a": 1, "b": 1}


def test_the_interval_is_that_of_resampled_subjects():
    lead = np.repeat([0.1, -0.1], [150, 50])
    table = overall_table([board("x", {"a": 0.5 + lead, "b": np.full(200, 0.5)})])
    shares = 0.75 + np.array([-1.96, 1.96]) * np.sqrt(0.75 * 0.25 / 200)
    expected = 1000 + 200 * np.log10(shares / (1 - shares))
    assert table.loc[0, ["elo_low", "elo_high"]].tolist() == pytest.approx(expected, abs=6)


def test_side_experiments_change_no_rank_and_are_listed_apart():
    main = [ordered(name, "abcdef") for name in "xyz"]
    sides = [ordered("alone", "c"), ordered("side", "gfh"), ordered("x", "fa", board="other")]
    sides += [ordered("fake", "fedcba", synthetic=True), ordered("far", "fa", dice_at_home=0.9)]
    sides += [ordered(name, "pq") for name in ("u", "v")]
    table, before = (overall_table(own).set_index("method") for own in (main + sides, main))
    assert table["elo"].dropna().to_dict() == pytest.approx(before["elo"].to_dict())
    assert table["reason"]["g"] == "compared on 1 dataset, and a rank needs 2"
    assert table["reason"]["p"] == "not compared with any ranked method"
    assert consensus(main + sides).to_dict() == before["rank"].to_dict()
    assert consensus(main[:1]).empty and overall_table([]).empty


def test_a_board_counts_at_its_most_labelled_subjects():
    counts = {"ab": 2, "ba": None}
    assert ranks(
        *(ordered("x", own, labelled=pd.array([n] * 2, "Int64")) for own, n in counts.items())
    ) == {"b": 1, "a": 2}


def test_lacking_a_dear_dataset_makes_no_method_cheap():
    boards = ordered("x", "ab", costs=[1, 2]), ordered("y", "a", costs=[100])
    assert overall_table(boards)["core_seconds"].tolist() == pytest.approx([10, 20])
    by_cost = overall_table([ordered("x", "ab", by="core_seconds", costs=[2, 1])])
    assert by_cost["method"].tolist() == ["b", "a"] and by_cost["elo_low"].isna().all()


@pytest.mark.parametrize(
    ("form", "best"), [("table", "0.9000"), ("markdown", "**0.9000**"), ("latex", "textbf{0.9000}")]
)
def test_every_format_has_both_tables(form, best):
    boards = ordered("Rank", "ab", trained_elsewhere=[True, False]), ordered("y", "c")
    text = render_overall(overall_table(boards), form)
    assert text.count(best) == 2 and "Too few comparisons" in text
    assert "a: trained elsewhere" in text and "c: not compared with any other method" in text


def test_a_papers_note_gives_no_advice():
    note = "m: skipped: it needs 0.5 hours on a GPU. Set training.steps to run it anyway"
    assert without_advice(note) == "m: skipped: it needs 0.5 hours on a GPU"


def test_a_failure_is_named_beside_the_rank():
    rows, scores = ordered("y", "bc")
    failed = rows[:1].assign(method="a", status="failed", rank=pd.NA)
    table = overall_table([ordered("x", "abc"), (pd.concat([rows, failed]), scores)])
    assert table.set_index("method")["remarks"].to_dict() == {"a": "failed on y", "b": "", "c": ""}


def test_labels_of_one_experiment_and_a_second_name_take_no_top_rank():
    main = [ordered(name, "abc") for name in "wxyz"]
    assert ranks(*main, ordered("side", "pqrsa")) == {"a": 1, "b": 2, "c": 3}
    twice = ordered("x", "ab"), ordered("renamed", "ab", board="x"), ordered("y", "ba")
    assert ranks(*twice) == {"a": 1, "b": 1}


def test_a_signed_difference_wins_by_its_distance_from_zero():
    shared = {"case": range(5), "label": 1, "dice": 0.5, "truth_mm3": 100}
    volumes = {"a": [90, 90, 90, 90, 200], "b": 101}
    scores = Scores.of({m: pd.DataFrame(shared | {"predicted_mm3": v}) for m, v in volumes.items()})
    rows = with_statistics(ordered("x", "ab")[0], scores, "volume_difference")
    assert ranks((rows, scores)) == {"b": 1, "a": 2}
