"""How Dice grows with the number of labelled subjects."""

import pandas as pd

NEARLY_BEST = 0.01


def learning_curves(rows: pd.DataFrame) -> pd.DataFrame:
    """From one board's rows to one for each method and number of `subjects` that it learnt from.

    The best method at the most subjects comes first. One that was trained elsewhere has no curve.
    Empty unless there are two numbers.
    """
    whole = rows["labelled_of"].max()
    rows = rows.dropna(subset="rank").query("not trained_elsewhere")
    points = rows.assign(subjects=rows["labelled"].fillna(whole)).dropna(subset="subjects")
    # A number that was asked for may be all that there are. Then the run of all stands for both.
    points = points.sort_values("labelled").drop_duplicates(["method", "subjects"], keep="last")
    points = points.sort_values(["subjects", "rank"], ascending=[False, True])
    points = points[["method", "subjects", "dice", "dice_low", "dice_high"]]
    return points.astype({"subjects": int}) if points["subjects"].nunique() > 1 else points[:0]


def subjects_needed(curves: pd.DataFrame) -> pd.Series:
    """The fewest with which each method comes within `NEARLY_BEST` of its own best Dice."""
    below_best = curves.groupby("method")["dice"].transform("max") - curves["dice"]
    return curves[below_best.round(12) <= NEARLY_BEST].groupby("method")["subjects"].min()
