"""Summarises the scores of cases and labels into a ranked row for each method."""

import pandas as pd


def summarise(cases: pd.DataFrame) -> dict[str, float]:
    """One method's means: over labels, then over cases. `missed` counts labels on one side only."""
    if cases.empty:
        return {}
    by_case = cases.assign(weighted=cases["dice"] * cases["truth_mm3"]).groupby("case")
    means = by_case[["dice", "asd_mm", "hd95_mm", "nsd"]].mean().mean().to_dict()
    weighted_dice = (by_case["weighted"].sum() / by_case["truth_mm3"].sum()).mean()
    missed = ((cases["truth_mm3"] == 0) | (cases["predicted_mm3"] == 0)).sum()
    return {**means, "weighted_dice": float(weighted_dice), "missed": float(missed)}


def ranked(runs: pd.DataFrame) -> pd.DataFrame:
    """Add `rank`, by Dice among the complete runs of each board, and sort by it."""
    dice = runs["dice"].where(runs["status"] == "complete")
    rank = dice.groupby([runs["dataset"], runs["board"]]).rank(method="min", ascending=False)
    order = ["dataset", "board", "rank", "method"]
    return runs.assign(rank=rank.astype("Int64")).sort_values(order, ignore_index=True)
