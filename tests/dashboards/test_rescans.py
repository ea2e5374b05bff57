import pandas as pd
import pytest

from atlasbench_dashboards.rescans import rescan_differences, rescanned_subjects
from atlasbench_dashboards.statistics import Scores


def test_differences_of_volumes_worked_by_hand():
    rows = pd.DataFrame(
        {"case": [*"aaabbbccc"], "subject": [*"sssssst", "t", "t"], "label": [1, 2, 3] * 3}
        | {"truth_mm3": [90, 200, 5, 110, 200, 0, 1, 1, 1], "dice": 0.5}
    )
    steady = rows.assign(predicted_mm3=[100, 300, 9, 100, 100, 1, 7, 7, 7])
    blind = rows.assign(predicted_mm3=[0, 50, 0, 0, 0, 0, 0, 0, 0])
    repeated = pd.concat([steady.assign(repeat=0), steady.assign(repeat=1, predicted_mm3=4)])
    tables = {"steady": steady.assign(repeat=0), "blind": blind.assign(repeat=0), "twice": repeated}
    scores = Scores.of(tables)
    truth, methods = rescan_differences(scores)
    assert rescanned_subjects(scores) == 1
    assert truth.tolist() == pytest.approx([(20 / 100 + 0) / 2, 0.1, 20 / 300])
    assert methods.loc["steady"].tolist() == pytest.approx([0.5, 0.5, 200 / 300])
    assert methods.loc["blind"].tolist() == [2, 2, 2]
    assert methods.loc["twice"].tolist() == pytest.approx([0.25, 0.25, 100 / 300])
