"""Summarises the scores of cases and labels into a ranked row for each method."""

import pandas as pd

_LEAST_LEARNT_DICE = 0.1
# A whole brain's label set has a few slivers, such as vessels, that good models miss too.
_MOST_NEVER_PREDICTED = 0.05


def summarise(cases: pd.DataFrame) -> dict[str, float]:
    """One method's means: over labels, then over cases. `missed` counts labels on one side only."""
    if cases.empty:
        return {}
    by_case = cases.assign(weighted=cases["dice"] * cases["truth_mm3"]).groupby("case")
    means = by_case[["dice", "asd_mm", "hd95_mm", "nsd"]].mean().mean().to_dict()
    weighted_dice = (by_case["weighted"].sum() / by_case["truth_mm3"].sum()).mean()
    missed = ((cases["truth_mm3"] == 0) | (cases["predicted_mm3"] == 0)).sum()
    return {**means, "weighted_dice": float(weighted_dice), "missed": float(missed)}


def share_never_predicted(cases: pd.DataFrame) -> float:
    """Of the labels that the test cases hold, those that no prediction does."""
    volumes = cases.groupby("label")[["truth_mm3", "predicted_mm3"]].sum()
    present = volumes[volumes["truth_mm3"] > 0]
    return float((present["predicted_mm3"] == 0).sum() / max(len(present), 1))


def signs_of_not_learning(validation_dice: float | None, never_predicted: float | None) -> str:
    """Why a model seems not to have learnt. Empty if it has, or if nothing is known."""
    signs = []
    if validation_dice is not None and validation_dice < _LEAST_LEARNT_DICE:
        signs.append(f"its validation Dice is {validation_dice:.3f}")
    if never_predicted is not None and never_predicted > _MOST_NEVER_PREDICTED:
        signs.append(f"it never predicts {never_predicted:.0%} of the labels")
    return ", and ".join(signs)


def ranked(runs: pd.DataFrame) -> pd.DataFrame:
    """Add `rank`, by Dice among the complete runs of each board, and sort by it."""
    dice = runs["dice"].where(runs["status"] == "complete")
    rank = dice.groupby([runs["dataset"], runs["board"]]).rank(method="min", ascending=False)
    order = ["dataset", "board", "rank", "method"]
    return runs.assign(rank=rank.astype("Int64")).sort_values(order, ignore_index=True)
