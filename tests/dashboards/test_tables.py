import json

import pandas as pd
import pytest

from atlasbench_dashboards.formats import render
from atlasbench_dashboards.summaries import ranked, signs_of_not_learning, summarise


def test_a_summary_is_the_mean_over_labels_then_cases():
    cases = pd.DataFrame(
        {"case": ["a", "a", "b"], "dice": [1, 0, 0.8], "truth_mm3": [30, 10, 5]}
        | {"label": [1, 2, 1], "predicted_mm3": [30, 0, 5], "asd_mm": 0, "hd95_mm": 0, "nsd": 0}
    )
    summary = summarise(cases)
    assert summary["dice"] == pytest.approx((0.5 + 0.8) / 2)
    assert summary["weighted_dice"] == pytest.approx((0.75 + 0.8) / 2)
    assert summary["missed"] == 1


def test_only_complete_runs_of_one_board_are_ranked_together():
    runs = pd.DataFrame(
        {"dataset": "d", "board": list("xxxxy"), "method": list("abcde")}
        | {
            "dice": [0.5, 0.9, 0.7, 0.7, 0.1],
            "status": ["complete", "incomplete", *["complete"] * 3],
        }
    )
    rows = json.loads(render(ranked(runs), "json"))
    assert [(r["method"], r["rank"]) for r in rows] == [
        *[("c", 1), ("d", 1), ("a", 3), ("b", None), ("e", 1)]
    ]


def test_users_text_stays_text():
    table = pd.DataFrame({"name": ["=1+1", "a|<b>\x1b"], "value": [-1.5, 2.0]})
    assert render(table, "csv").splitlines()[1] == "'=1+1,-1.5"
    assert r"a\|\<b\>" in render(table, "markdown")
    assert "\x1b" not in render(table, "table")


def test_without_validation_a_models_own_dice_tells_that_it_has_not_learnt():
    assert signs_of_not_learning(None, 0, 0.008) == "its Dice is 0.008"
    assert signs_of_not_learning(0.5, 0, 0.008) == signs_of_not_learning(None, 0, 0.1) == ""
