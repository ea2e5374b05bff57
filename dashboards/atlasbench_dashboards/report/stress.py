"""The table of the Dice that each method keeps on degraded scans."""

from typing import Any

import pandas as pd

from atlasbench_dashboards.boards import interval
from atlasbench_dashboards.report.cells import Cell, Table, name_cells, number_cell
from atlasbench_dashboards.report.contents import Board, Stressed

_NOTABLE_SHARE = 0.95


def stress_table(board: Board) -> Table:
    header = [Cell("Rank"), Cell("Method", style="name"), Cell("Clean")]
    header += [Cell(name, hint=own.strength) for name, own in board.stressed.items()]
    rows = [
        [*name_cells(row), number_cell(row.dice, "dice")]
        + [_kept(row, own) for own in board.stressed.values()]
        for row in board.ranked.itertuples()
    ]
    return Table(header, rows)


def _kept(clean: Any, stressed: Stressed) -> Cell:
    if failure := stressed.failures.get(clean.method):
        return Cell("failed", hint=failure)
    own = next(stressed.rows[stressed.rows["method"] == clean.method].itertuples(), None)
    if own is None or pd.isna(own.dice):
        return Cell("-")
    share = own.dice / clean.dice if clean.dice else 1
    style = "lead " * int(own.rank == 1) + "moved" * int(share < _NOTABLE_SHARE)
    text = f"{own.dice:.4f}" + f" ({share:.0%})" * bool(clean.dice)
    return Cell(text, own.dice, style.strip(), f"95%: {interval(own.dice_low, own.dice_high)}")
