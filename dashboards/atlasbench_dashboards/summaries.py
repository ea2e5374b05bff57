"""Summarises the scores of cases and labels into a ranked row for each method."""

import pandas as pd

from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.rankings import ranking_keys
from atlasbench_dashboards.statistics import STATISTICS, Scores

_LEAST_LEARNT_DICE, _LEAST_FOUND_DICE = 0.1, 0.01
# A whole brain's label set has a few slivers, such as vessels, that good models miss too.
_MOST_NEVER_PREDICTED = 0.05


def summarise(cases: pd.DataFrame) -> dict[str, float]:
    """One method's means: over labels, then cases and repeats. Those it has none of are absent."""
    if cases.empty:
        return {}
    means: dict[str, float] = Scores.of({"": cases}).means().iloc[0].dropna().to_dict()
    return means


def share_never_predicted(cases: pd.DataFrame) -> float:
    """Of the labels that the test cases hold, those that are all but never predicted there."""
    dice = cases[cases["truth_mm3"] > 0].groupby("label")["dice"].mean()
    return float((dice < _LEAST_FOUND_DICE).sum() / max(len(dice), 1))


def signs_of_not_learning(
    validation_dice: float | None, never_predicted: float | None, dice: float | None = None
) -> str:
    """Why a model seems not to have learnt. Empty if it has, or if nothing is known."""
    signs = []
    if validation_dice is not None and validation_dice < _LEAST_LEARNT_DICE:
        signs.append(f"its validation Dice is {validation_dice:.3f}")
    if validation_dice is None and dice is not None and dice < _LEAST_LEARNT_DICE:
        signs.append(f"its Dice is {dice:.3f}")
    if never_predicted is not None and never_predicted > _MOST_NEVER_PREDICTED:
        signs.append(f"it never predicts {never_predicted:.0%} of the labels where they are")
    return ", and ".join(signs)


def ranked(runs: pd.DataFrame, by: str = "dice") -> pd.DataFrame:
    """Add `rank`, among the complete runs of each ranking, and sort by it."""
    merit = METRICS[by].merit(runs[by].astype(float)).where(runs["status"] == "complete")
    keys = ranking_keys(runs)
    rank = merit.groupby([runs[key] for key in keys], dropna=False).rank("min", ascending=False)
    order = [*keys, "rank", "method"]
    return runs.assign(rank=rank.astype("Int64")).sort_values(order, ignore_index=True)


def with_statistics(rows: pd.DataFrame, scores: Scores | None, by: str = "dice") -> pd.DataFrame:
    """One board's rows, ranked `by` a metric, with the means and `STATISTICS` of its scores."""
    rows = rows.assign(**dict.fromkeys(STATISTICS), ranked_by=by).astype(STATISTICS)
    if scores:
        rows = _updated(rows, scores.means())
    rows = ranked(rows, by)
    if scores:
        tested = by if METRICS[by].of_cases else None
        rows = _updated(rows, scores.statistics(tested, best=rows["method"][0]))
    return rows


def _updated(rows: pd.DataFrame, by_method: pd.DataFrame) -> pd.DataFrame:
    is_scored = rows["status"] == "complete"
    own = by_method.reindex(rows["method"].where(is_scored)).set_axis(rows.index)
    # A mean over repeats of a count is shown as a count.
    own = own.round({name: 0 for name in own if rows[name].dtype == "Int64"})
    return rows.assign(
        **{name: own[name].astype(rows[name].dtype).where(is_scored, rows[name]) for name in own}
    )
