"""A board says what would make its ranking a false finding."""

import time

import numba
import pandas as pd
import pytest

import atlasbench
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.io.clock import working_seconds
from atlasbench.store import Store
from atlasbench_dashboards.boards import render_leaderboard
from atlasbench_dashboards.summaries import share_never_predicted, signs_of_not_learning
from builders import TINY_NETWORK, write_heads, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


def test_a_board_tells_of_unequal_budgets_and_of_swapped_sides(performed, tmp_path):
    write_heads(tmp_path, ["train"] * 4 + ["test"], size=24)
    labels = read_labels(tmp_path / "label4.nii.gz")
    swapped = pd.Series(labels.array.ravel()).replace({17: 53, 53: 17, 18: 54, 54: 18}).to_numpy()
    write_volume(
        LabelMap(swapped.reshape(labels.array.shape), labels.affine), tmp_path / "label4.nii.gz"
    )
    entries = [
        {"name": "unet", "label": label, "params": TINY_NETWORK, "training": {"steps": steps}}
        for label, steps in (("short", 1), ("long", 3))
    ]
    board = atlasbench.run(write_spec(tmp_path, entries, training={"validations": 1}))
    text = render_leaderboard(board, "table")
    assert "unequal training" in text and "short: 1 steps; long: 3 steps" in text
    assert "left and right look swapped in 1 label maps" in text.splitlines()[0]
    assert "unequal" not in render_leaderboard(board.assign(budget="3 steps"), "table")


def test_labels_that_are_predicted_only_in_the_wrong_place_are_flagged():
    cases = pd.DataFrame(
        {"label": [1, 2, 3], "dice": [0.9, 0, 0], "truth_mm3": 9, "predicted_mm3": 9}
    )
    assert "67% of the labels" in signs_of_not_learning(0.3, share_never_predicted(cases))


def test_a_methods_cost_leaves_out_scoring(performed, home, tmp_path):
    write_heads(tmp_path, ["train", "train", "test"])
    (row,) = atlasbench.run(write_spec(tmp_path, ["majority-vote"])).itertuples()
    own = [Store(home.store).facts(j.key, dict)["seconds"] for j in performed if j.stage != "score"]
    assert (row.seconds, row.core_seconds) == pytest.approx((sum(own), 2 * sum(own)), rel=1e-9)


def test_the_clock_of_costs_stands_still_while_numba_compiles():
    seen = []

    def reads_the_clock(value):
        """Numba calls this while it compiles."""
        for _ in range(2):
            seen.append(working_seconds())
            time.sleep(0.01)
        return lambda value: value

    numba.extending.overload(marker := lambda value: value)(reads_the_clock)
    assert numba.njit(lambda value: marker(value))(1) == 1
    assert seen[0] == seen[1] < working_seconds()
