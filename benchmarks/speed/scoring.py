"""Times all metrics of a 134-label brain beside MONAI's functions, and compares the values."""

import harness

import warnings

import numpy as np
import torch
from monai import metrics as monai

import scans
from atlasbench.imaging.metrics import score_labels
from atlasbench_registry import Labels


def with_monai(truth: Labels, prediction: Labels, ids: list[int]) -> list[list[float]]:
    """A label at a time, since 134 one-hot channels are slower still."""
    rows = []
    for label in ids:
        a, b = (torch.from_numpy(side == label)[None, None] for side in (prediction, truth))
        values = (
            monai.compute_dice(a, b),
            monai.compute_average_surface_distance(a, b, True, symmetric=True),
            monai.compute_hausdorff_distance(a, b, True, percentile=95),
            monai.compute_surface_dice(a, b, [1.0], True),
        )
        rows.append([value.item() for value in values])
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = harness.arguments(__doc__).data
    (target,) = scans.brains(data, "test", 1)
    prediction = scans.with_atlases(target, scans.brains(data, "train", 1)).atlases.labels[0]
    ids = list(range(1, target.classes))
    ours, our_time = harness.timed(score_labels, target.labels, prediction, (1, 1, 1), ids)
    theirs, their_time = harness.timed(with_monai, target.labels, prediction, ids)
    harness.show(
        [
            {"scorer": name, "s a brain": taken, "times ours": taken / our_time}
            for name, taken in (("atlasbench", our_time), ("MONAI", their_time))
        ]
    )
    # MONAI's symmetric ASD pools the distances, so it is timed but not compared.
    shared = [[row[name] for name in ("dice", "hd95_mm", "nsd")] for row in ours]
    gap = np.abs(shared - np.array(theirs)[:, [0, 2, 3]]).max()
    print(f"largest difference in Dice, HD95 and NSD over {len(ours)} labels: {gap:.1e}")
