"""The page of learning curves: Dice against the number of labelled subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from atlasbench_dashboards.figures import as_svg, plain_text
from atlasbench_dashboards.learning import learning_curves, subjects_needed
from atlasbench_dashboards.palettes import COLOURS, YELLOW
from atlasbench_dashboards.report.cells import Cell, Table, dice_with_interval
from atlasbench_dashboards.report.contents import Board
from atlasbench_dashboards.report.plots import short_name
from atlasbench_dashboards.report.tables import board_names


@dataclass(frozen=True)
class Learning:
    """The curves of one board. `figure` is an SVG file."""

    name: str
    table: Table
    figure: bytes


def learning_sections(boards: Sequence[Board]) -> list[Learning]:
    by_name: dict[str, list[pd.DataFrame]] = {}
    for board, name in zip(boards, board_names(boards, with_labelled=False), strict=True):
        by_name.setdefault(name, []).append(board.rows)
    found = {
        name: learning_curves(pd.concat(rows, ignore_index=True))
        for name, rows in by_name.items()
        if rows[1:]
    }
    return [Learning(name, _table(own), _plot(own)) for name, own in found.items() if len(own)]


def _table(curves: pd.DataFrame) -> Table:
    counts, needed = sorted({*curves["subjects"]}), subjects_needed(curves)
    best = curves.groupby("subjects")["dice"].max()
    rows = []
    for method, own in curves.groupby("method", sort=False):
        cells = {
            point.subjects: dice_with_interval(point, leads=point.dice == best[point.subjects])
            for point in own.itertuples()
        }
        verdict = f"{needed[method]}" + " or more" * int(needed[method] == max(cells))
        need = Cell(verdict, needed[method]) if len(cells) > 1 else Cell("-")
        rows.append(
            [Cell(method, method, "name"), need, *(cells.get(n, Cell("-")) for n in counts)]
        )
    header = [Cell("Method", style="name"), Cell("Needs")]
    return Table([*header, *(Cell(f"{count} labelled") for count in counts)], rows)


def _plot(curves: pd.DataFrame) -> bytes:
    colours = [colour for colour in COLOURS if colour != YELLOW]
    looks = cycle([(colour, marker) for marker in "osD^vPX" for colour in colours])
    with plain_text():
        figure = Figure((10, max(4, 0.7 + 0.2 * curves["method"].nunique())), layout="constrained")
        panel, lines, names = figure.subplots(), [], []
        for method, own in curves.groupby("method", sort=False):
            colour, marker = next(looks)
            lines += panel.plot(own["subjects"], own["dice"], color=colour, marker=marker, ms=5)
            names.append(short_name(method))
            ends = own["dice_low"], own["dice_high"]
            panel.fill_between(own["subjects"], *ends, color=colour, alpha=0.12, lw=0)
        panel.set(xscale="log", xlabel="labelled subjects", ylabel="mean Dice")
        panel.set_xticks(counts := sorted({*curves["subjects"]}), [*map(str, counts)])
        panel.minorticks_off()
        panel.grid(color="#e5e5e5")
        panel.spines[["top", "right"]].set_visible(False)
        figure.legend(lines, names, loc="outside right upper", frameon=False, fontsize=9)
        return as_svg(figure)
