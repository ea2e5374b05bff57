"""Which rows are ranked together: those of one board with one number of labelled subjects."""

import pandas as pd


def ranking_keys(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("dataset", "board", "labelled", "group") if name in rows]


def rankings(rows: pd.DataFrame) -> list[pd.DataFrame]:
    return [own for _, own in rows.groupby(ranking_keys(rows), sort=False, dropna=False)]


def labelled_of(rows: pd.DataFrame) -> int | None:
    """Of one ranking. None stands for all subjects."""
    count = next(iter(rows.get("labelled", ())), None)
    return None if count is None or pd.isna(count) else int(count)


def fullest(rows: pd.DataFrame) -> pd.DataFrame:
    """The ranked rows of each board that had the most labelled subjects."""
    rows = rows.dropna(subset="rank")
    if "labelled" not in rows:
        return rows
    counts = rows["labelled"].astype(float).fillna(float("inf"))
    return rows[counts == counts.groupby([rows["dataset"], rows["board"]]).transform("max")]


def has(rows: pd.DataFrame, column: str) -> bool:
    return column in rows and bool(rows[column].notna().any())


def is_elsewhere(rows: pd.DataFrame) -> bool:
    """Whether they are another site's. A subgroup of those has no like at home."""
    return has(rows, "dice_at_home") and "group" not in rows
