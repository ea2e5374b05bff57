"""The cells that the report's tables are made of. The templates escape their text."""

from typing import Any, NamedTuple

import pandas as pd

from atlasbench_dashboards.boards import interval, is_tied
from atlasbench_dashboards.formats import number
from atlasbench_dashboards.notes import REFERENCE


class Cell(NamedTuple):
    """One cell of a sortable table.

    It sorts by `key`, and last without one. `style` names CSS classes.
    """

    text: str
    key: float | str | None = None
    style: str = ""
    hint: str = ""


class Table(NamedTuple):
    header: list[Cell]
    rows: list[list[Cell]]


def name_cells(row: Any) -> list[Cell]:
    name = row.method + marks_of(row)
    style = "name lead" if row.rank == 1 else "name tied" if is_tied(row) else "name"
    return [number_cell(row.rank, "rank"), Cell(name, row.method, style)]


def number_cell(value: Any, column: str) -> Cell:
    if column == "cost" and pd.notna(value):
        return Cell(f"{value:,.{int(value < 10)}f}", value)
    return Cell(number(value, column), sort_key(value))


def sort_key(value: Any) -> float | None:
    return None if pd.isna(value) else float(value)


def marks_of(row: Any) -> str:
    elsewhere = " (trained elsewhere)" * bool(row.trained_elsewhere)
    elsewhere += " (imported)" * (getattr(row, "imported", "") not in ("", REFERENCE))
    elsewhere += " (its code has changed since)" * bool(getattr(row, "outdated", False))
    return (
        " †" * is_tied(row) + elsewhere + " (has not learnt)" * bool(getattr(row, "not_learnt", ""))
    )


def dice_with_interval(row: Any, *, leads: bool) -> Cell:
    ends = f" ({interval(row.dice_low, row.dice_high)})" if pd.notna(row.dice_low) else ""
    return Cell(f"{row.dice:.4f}{ends}", row.dice, "lead" if leads else "")
