import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import precision_score, recall_score

from atlasbench.imaging.metrics import score_labels
from atlasbench_dashboards.metrics import with_volume_metrics
from atlasbench_dashboards.report.agreement import agreement_panels
from atlasbench_dashboards.schemes import ranks_by_scheme, scheme_verdict
from atlasbench_dashboards.statistics import Scores
from atlasbench_dashboards.subgroups import large_enough_to_share, safe_to_share, split_scores
from builders import scores_of


def test_precision_and_recall_are_scikit_learns():
    truth, predicted = np.random.default_rng(0).choice(4, (2, 6, 6, 6), p=[0.4, 0.3, 0.2, 0.1])
    truth[truth == 3], predicted[predicted == 2] = 0, 0
    table = with_volume_metrics(
        pd.DataFrame(score_labels(truth, predicted, (1, 2, 0.7), [1, 2, 3]))
    )
    for name, theirs in (("precision", precision_score), ("recall", recall_score)):
        expected = theirs(
            truth.ravel(), predicted.ravel(), labels=[1, 2, 3], average=None, zero_division=0
        )
        assert table[name].tolist() == pytest.approx(expected)
    signed = [(predicted == 1).sum() / (truth == 1).sum() - 1, -1, np.nan]
    assert table["volume_difference"].tolist() == pytest.approx(signed, nan_ok=True)


def test_one_disaster_decides_the_mean_and_no_other_scheme():
    steady = np.linspace(0.8, 0.85, 20)
    mostly_better = np.r_[0, steady[1:] + np.linspace(0.01, 0.02, 19)]
    scores = scores_of([steady, mostly_better, steady - 0.2])
    assert ranks_by_scheme(scores).to_dict("list") == {
        "Mean": [1, 2, 3],
        "Median": [2, 1, 3],
        "Mean of ranks": [2, 1, 3],
        "Pairwise wins": [2, 1, 3],
    }
    assert "depends on the ranking scheme: it is m1 by median" in scheme_verdict(scores)
    assert scores.statistics()["vs_best"].tolist() == ["best", "better on most", "worse"]
    assert "no two methods change places" in scheme_verdict(scores_of([steady, steady - 0.1]))


def volumes(**factors):
    shared = {"case": range(8), "subject": range(8), "label": 1, "dice": 0.5}
    truth = np.geomspace(100, 1000, 8)
    return Scores.of(
        {
            name: pd.DataFrame(shared | {"truth_mm3": truth, "predicted_mm3": truth * factor})
            for name, factor in factors.items()
        }
    )


def test_a_signed_difference_is_tested_by_its_distance_from_zero():
    scores = volumes(small=0.98, large=1.1, tiny=0.8)
    table = scores.statistics("volume_difference", best="small")
    assert table["vs_best"].tolist() == ["best", "worse", "worse"]
    assert table["rank_low"].tolist() == [1, 2, 3]
    assert table["metric_low"].tolist() == pytest.approx([-0.02, 0.1, -0.2])


def test_two_biases_that_could_lie_on_either_side_of_zero_are_tied():
    spread = np.tile([0.8, 1.2], 4) + np.linspace(0, 0.01, 8)
    table = volumes(first=spread, second=spread + 0.005).statistics("volume_difference")
    assert table["vs_best"].tolist() == ["best", "tied"]


def test_the_plot_of_volumes_has_a_dot_for_each_at_its_difference():
    (panel,) = agreement_panels(volumes(large=1.15))
    assert (panel.reach, panel.levels[1]) == (20, pytest.approx((15, 70 * (1 - 15 / 20))))
    assert panel.dots.count(" 18h0") == 8


@pytest.mark.parametrize(
    ("groups", "shared"),
    [("aaaaabbbbb", "ab"), ("aaaaaabbbb", ""), ("aaaaaabbbbbc", "a"), ("aaaaabbbccc", "a")],
)
def test_no_small_group_is_shared_or_follows_from_the_rest(groups, shared):
    scores = scores_of([np.linspace(0.5, 0.9, len(groups))])
    assert "".join(large_enough_to_share(split_scores(scores, dict(enumerate(groups))))) == shared


def test_two_columns_do_not_give_away_the_one_subject_between_them():
    scores = scores_of([np.linspace(0.5, 0.9, 12)])
    columns = {"site": "aaaaaabbbbbb", "scanner": "aaaaabbbbbbb", "sex": "ab" * 6}
    parts = {name: split_scores(scores, dict(enumerate(own))) for name, own in columns.items()}
    assert list(safe_to_share(parts)) == ["site", "sex"]


def test_a_group_is_as_large_as_its_subjects_and_ranges_are_in_order():
    scores = scores_of([np.linspace(0.5, 0.9, 6)], subjects=[0, 0, 1, 1, 2, 2])
    assert large_enough_to_share(split_scores(scores, dict.fromkeys(range(6), "a"))) == {}
    names = ["under 9", "9 to under 10", "10 or more"]
    assert [*split_scores(scores, dict(enumerate(names[::-1])))] == [*names, "(unknown)"]


@pytest.mark.parametrize("ends", [(10**5, 4 * 10**5), (20, 6 * 10**5), (9000, 44000)])
def test_the_ticks_of_a_plot_of_volumes_do_not_touch(ends):
    truth = np.geomspace(*ends, 8)
    rows = {"case": range(8), "label": 1, "dice": 0.5, "truth_mm3": truth, "predicted_mm3": truth}
    (panel,) = agreement_panels(Scores.of({"m": pd.DataFrame(rows)}))
    edges = [place + side * 3.2 * len(text) for text, place in panel.ticks for side in (-1, 1)]
    assert len(edges) >= 4 and edges == sorted(edges)
