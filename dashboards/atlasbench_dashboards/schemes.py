"""Other ways to make a ranking of the same scores, as challengeR compares them."""

import numpy as np
import pandas as pd

from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.significance import ALPHA
from atlasbench_dashboards.statistics import Scores

_OTHER_METRICS = ("asd_mm", "hd95_mm", "nsd", "precision", "recall", "volume_error")


def ranks_by_scheme(scores: Scores) -> pd.DataFrame:
    """Each method's rank in Dice under each scheme. Wins need enough subjects for a test."""
    of_subjects = pd.DataFrame(scores.by_subject.round(12), scores.methods)
    merits = {
        "Mean": scores.means()["dice"],
        "Median": of_subjects.median(axis=1),
        "Mean of ranks": of_subjects.rank().mean(axis=1),
    }
    if not scores.has_too_few_subjects:
        differences = scores.by_subject[:, None] - scores.by_subject
        wins = (scores.p < ALPHA) & (np.median(np.nan_to_num(differences), 2) > 0)
        merits["Pairwise wins"] = pd.Series(wins.sum(1), scores.methods)
    return _ranks(merits)


def ranks_by_metric(scores: Scores) -> pd.DataFrame:
    means = scores.means()
    return _ranks({METRICS[m].title: METRICS[m].merit(means[m]) for m in _OTHER_METRICS})


def scheme_verdict(scores: Scores) -> str:
    ranks = ranks_by_scheme(scores)
    own = ranks.pop("Mean")
    if lost := [scheme for scheme in ranks if ranks[scheme].iloc[0] > 1]:
        leaders = (f"{', '.join(ranks.index[ranks[s] == 1])} by {s.lower()}" for s in lost)
        return f"The winner depends on the ranking scheme: it is {'; '.join(leaders)}."
    # Methods that a scheme cannot tell apart have not changed places.
    moved = np.any([_gaps(own) * _gaps(ranks[scheme]) < 0 for scheme in ranks], (0, 1)).sum()
    rest = f"{moved} others change places in some" if moved else "no two methods change places"
    return f"{scores.methods[0]} is first under every scheme, and {rest}."


def _gaps(ranks: pd.Series) -> np.ndarray:
    return np.asarray(np.subtract.outer(ranks.to_numpy(int), ranks.to_numpy(int)))


def _ranks(merits: dict[str, pd.Series]) -> pd.DataFrame:
    return pd.DataFrame(merits).round(12).rank(method="min", ascending=False).astype("Int64")
