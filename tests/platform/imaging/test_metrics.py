import io

import numpy as np
import pandas as pd
import pytest
import torch
from monai import metrics as monai

import atlasbench
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.metrics import score_labels, surface_distances
from builders import save, stored_as

EMPTY = np.zeros((3, 4, 12), np.uint8)
FILLED = np.pad(np.ones((1, 2, 2), np.uint8), ((1, 1), (1, 1), (5, 5)))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("spacing", [(1.0, 1.0, 1.0), (0.7, 1.3, 2.5)])
def test_metrics_agree_with_monai(spacing):
    # Cropped, so that structures touch the volume's edge.
    truth, prediction = (make_head(28, 0, index)[1].array[:20, 8:] for index in (0, 1))
    rows = score_labels(truth, prediction, spacing, [2, 3, 4, 17, 18], tolerance_mm=1.5)
    assert len(rows) == 5
    for row in rows:
        a, b = (torch.from_numpy(side == row["label"])[None, None] for side in (prediction, truth))
        shared = {"include_background": True, "spacing": spacing}
        directed = [
            monai.compute_average_surface_distance(*pair, **shared) for pair in ((a, b), (b, a))
        ]
        expected = {
            "dice": monai.compute_dice(a, b),
            "asd_mm": sum(directed) / 2,
            "hd95_mm": monai.compute_hausdorff_distance(a, b, percentile=95, **shared),
            "nsd": monai.compute_surface_dice(a, b, [1.5], **shared),
        }
        for name, value in expected.items():
            assert row[name] == pytest.approx(value.item(), abs=1e-4), name


def test_a_label_in_neither_map_is_left_out():
    assert score_labels(EMPTY, EMPTY, (1, 1, 1), [1]) == []


@pytest.mark.parametrize(("truth", "prediction"), [(EMPTY, FILLED), (FILLED, EMPTY)])
def test_a_label_in_one_map_scores_zero_and_the_diagonal(truth, prediction):
    (row,) = score_labels(truth, prediction, (2, 2, 2), [1])
    assert [row[name] for name in ("dice", "nsd", "asd_mm", "hd95_mm")] == [0, 0, 26, 26]
    assert (row["truth_mm3"], row["predicted_mm3"]) == (truth.sum() * 8, prediction.sum() * 8)


def test_a_label_in_both_maps_worked_by_hand():
    truth, prediction = EMPTY.copy(), EMPTY.copy()
    truth[1, 1, 0], prediction[1, 1, :3] = 1, 1
    (row,) = score_labels(truth, prediction, (1, 1, 2), [1])
    # One way the distance is 0; the other way they are 0, 2 and 4.
    assert [row[n] for n in ("dice", "asd_mm", "hd95_mm", "nsd")] == pytest.approx(
        [0.5, 1, 3.8, 0.5]
    )


def test_score_pairs_folders_by_name_in_any_axis_order(tmp_path, command):
    labels = make_head(16, 0, 0)[1]
    write_volume(labels, tmp_path / "truth" / "a.nii.gz")
    write_volume(stored_as(labels, "PIL"), tmp_path / "guess" / "a.nii")
    (tmp_path / "truth" / "._a.nii.gz").write_text("a macOS resource fork")
    code, out, _ = command("score", tmp_path / "truth", tmp_path / "guess", "--format", "csv")
    table = pd.read_csv(io.StringIO(out))
    assert code == 0
    assert list(table["label"]) == labels.ids()[1:]
    assert set(table["dice"]) == {1}


def test_score_refuses_another_grid(tmp_path):
    first = save(tmp_path / "a.nii", FILLED)
    second = save(tmp_path / "b.nii", FILLED, np.diag([2, 1, 1, 1]))
    with pytest.raises(atlasbench.InputError, match=r"a\.nii and .*b\.nii are on different grids"):
        atlasbench.score(first, second)


def test_surface_distances_of_a_shifted_slab():
    truth, predicted = np.zeros((2, 9, 9, 9), np.uint8)
    truth[2:5], predicted[2:7], predicted[8, 8, 8] = 1, 1, 2
    distances = surface_distances(truth, predicted, (1.5, 1, 1), 3)
    assert distances[:, 4, 4].tolist() == pytest.approx(
        [np.nan] * 2 + [0] + [np.nan] * 3 + [3] + [np.nan] * 2, nan_ok=True
    )
    assert distances[8, 8, 8] == np.inf
