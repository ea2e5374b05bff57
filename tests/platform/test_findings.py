"""A board says what would make its ranking a false finding."""

import time

import numba
import pandas as pd
import pytest

import atlasbench
from atlasbench.benchmark.search_results import Search, Trial
from atlasbench.data.splits import Fold
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.io.clock import working_seconds
from atlasbench.store import Store
from atlasbench.tuning.inner_folds import inner_folds
from atlasbench_dashboards.boards import render_leaderboard
from atlasbench_dashboards.summaries import share_never_predicted, signs_of_not_learning
from builders import TINY_NETWORK, scores_of, write_heads, write_spec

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


@pytest.mark.parametrize(
    ("subjects", "gap", "verdict"), [(2, 0.657, None), (12, 0.657, True), (12, 0, False)]
)
def test_a_difference_is_denied_only_if_it_could_have_been_found(subjects, gap, verdict):
    noise = [0.001 * (-1) ** n * (1 + n // 2) for n in range(subjects)]
    (different,) = scores_of([[0.9] * subjects, [0.9 - gap + n for n in noise]]).pairs()[
        "different"
    ]
    assert (None if pd.isna(different) else bool(different)) is verdict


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


@pytest.mark.parametrize(("validated", "folds"), [(1, 5), (2, 3), (5, 1)])
def test_a_search_is_judged_on_five_subjects_and_learns_from_as_many_as_its_winner(
    validated, folds
):
    subjects = {f"{person}{scan}": person for person in "abcdefghijkl" for scan in "12"}
    cases = (*subjects,)
    validation, train = cases[: 2 * validated], cases[2 * validated : -2]
    inner = inner_folds(Fold(0, train, validation, cases[-2:], train), subjects)
    judged = [subjects[case] for fold in inner for case in fold.test]
    assert (len(inner), len({*judged})) == (folds, folds * validated)
    for fold in inner:
        assert len(fold.train) == len(train) and {*fold.train, *fold.test} == {*cases[:-2]}
        assert not {subjects[c] for c in fold.atlases} & {subjects[c] for c in fold.test}


def test_a_search_says_how_often_its_winner_leads():
    def certainty(*scores):
        trials = [Trial({}, "complete", sum(own) / len(own), [], "", own) for own in scores]
        return Search(0, {}, trials).certainty

    assert certainty([0.8, 0.7], [0.7, 0.6]) == 1
    # It loses only if the second subject is drawn twice.
    assert certainty([0.9, 0.5], [0.6, 0.6]) == pytest.approx(0.75, abs=0.03)
    assert certainty([0.9], [0.6]) == certainty([0.7, 0.6], [0.7, 0.6]) == 0


def test_an_option_that_is_repeated_is_never_dropped(performed, tmp_path, command):
    write_heads(tmp_path, ["train", "train", "test"])
    spec = write_spec(tmp_path, ["map"])
    for name in "abc":
        methods = "--methods", "majority-vote", "--methods", "map"
        assert command("run", spec, "--set", f"name={name}", *methods)[0] == 0
    rows = command("leaderboard", "--dataset", "a", "--dataset", "b", "--format", "csv")[1]
    assert [line[0] for line in rows.splitlines()[1:]] == ["a", "a", "b", "b"]
    code, _, err = command("leaderboard", "--rank-by", "nsd", "--rank-by", "dice")
    assert (code, "--rank-by is given 2 times" in err) == (2, True)
