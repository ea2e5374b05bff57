"""How much the volumes of two scans of one subject differ."""

from itertools import combinations

import numpy as np
import pandas as pd

from atlasbench_dashboards.significance import Floats, mean_of_present
from atlasbench_dashboards.statistics import Scores


def rescanned_subjects(scores: Scores) -> int:
    return int((np.bincount(scores.subjects) > 1).sum())


def rescan_differences(scores: Scores) -> tuple[pd.Series, pd.DataFrame]:
    """Those of the true labels, and a row for each method, as shares of the two volumes' mean.

    `mean` and `median` are over the labels that both scans hold, and `total` is of their sum.
    Each is averaged over a subject's pairs, then over subjects and repeats.
    """
    truth, predicted = (np.nan_to_num(scores.values[f"{of}_mm3"]) for of in ("truth", "predicted"))
    volumes, of_subjects = np.concatenate([predicted, truth[:1]]), []
    for subject in np.flatnonzero(np.bincount(scores.subjects) > 1):
        pairs = [
            _of_pair(volumes[:, a], volumes[:, b], (truth[0, a] > 0) & (truth[0, b] > 0))
            for a, b in combinations(np.flatnonzero(scores.subjects == subject), 2)
        ]
        of_subjects.append(mean_of_present(np.array(pairs), 0))
    runs = pd.DataFrame(
        mean_of_present(np.array(of_subjects), 0), None, ["mean", "median", "total"]
    )
    methods = [runs.iloc[places[places >= 0]].mean() for places in scores.places]
    return runs.iloc[-1], pd.DataFrame(methods, scores.methods)


def _of_pair(first: Floats, second: Floats, in_both: np.ndarray) -> Floats:
    """From two (runs, labels) volumes to (runs, 3)."""
    first, second = first[:, in_both], second[:, in_both]
    labels = pd.DataFrame(_difference(first, second))
    total = _difference(first.sum(1), second.sum(1))
    return np.stack([labels.mean(axis=1), labels.median(axis=1), total], 1)


def _difference(first: Floats, second: Floats) -> Floats:
    """NaN where both are 0: to miss a structure twice is no agreement."""
    mean = (first + second) / 2
    shares: Floats = np.abs(first - second) / np.where(mean > 0, mean, np.nan)
    return shares
