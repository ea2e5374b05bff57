import pandas as pd

from atlasbench_dashboards.learning import learning_curves, subjects_needed
from atlasbench_dashboards.summaries import ranked


def board(dice, counts=(2, 5, 10, None), dataset="a"):
    rows = [
        (method, count, count and 20, own, method == "tool")
        for method, curve in dice.items()
        for count, own in zip(counts, curve, strict=True)
    ]
    table = pd.DataFrame(
        rows, None, ["method", "labelled", "labelled_of", "dice", "trained_elsewhere"]
    )
    table = table.astype({"labelled": "Int64", "labelled_of": "Int64"})
    shared = {"dataset": dataset, "board": dataset, "status": "complete", "synthetic": False}
    return ranked(table.assign(**shared, cases=9, dice_low=0.0, dice_high=1.0))


def test_a_method_needs_the_fewest_subjects_that_come_near_its_own_best():
    dice = {"early": [0.79, 0.78, 0.8, 0.8], "late": [0.5, 0.7, 0.88, 0.9], "tool": [0.7] * 4}
    curves = learning_curves(board(dice | {"peaks": [0.5, 0.8, 0.7, 0.7]}))
    assert subjects_needed(curves).to_dict() == {"early": 2, "late": 20, "peaks": 5}
    assert curves["method"].iloc[0] == "late"


def test_one_number_makes_no_curve_though_it_is_named_twice():
    assert learning_curves(board({"m": [0.5, 0.5]}, (20, None))).empty
