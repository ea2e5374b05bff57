"""The report's first page: every method on every dataset."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from atlasbench_dashboards.overall import dataset_columns
from atlasbench_dashboards.overall_sheet import is_best, overall_legend, rating_texts
from atlasbench_dashboards.report.cells import Cell, Table, number_cell, sort_key
from atlasbench_dashboards.report.plots import Plot, plot_cost


@dataclass(frozen=True)
class Overview:
    """What is shown of an `overall_table`."""

    rows: pd.DataFrame

    @property
    def legend(self) -> str:
        return overall_legend(self.rows)

    @property
    def ranked(self) -> Table:
        header = [Cell("Rank"), Cell("Method", style="name"), Cell("Elo"), Cell("95% interval")]
        header += [Cell("Rank range"), Cell("Wins"), *map(Cell, dataset_columns(self.rows))]
        header += [Cell("Core-seconds", hint="on a typical dataset, registration included")]
        rows = []
        for row in self.rows.dropna(subset="rank").itertuples():
            keys = map(sort_key, (row.elo, row.elo_low, row.rank_low, row.win_share))
            rows.append(
                [
                    *(number_cell(row.rank, "rank"), self._name(row.Index)),
                    *map(Cell, rating_texts(row), keys),
                    *(*self._scores(row.Index), number_cell(row.core_seconds, "cost")),
                ]
            )
        return Table(header, rows)

    @property
    def apart(self) -> Table:
        header = [Cell("Method", style="name"), *map(Cell, dataset_columns(self.rows))]
        rows = [
            [self._name(row.Index), *self._scores(row.Index), Cell(row.reason, style="words")]
            for row in self.rows[self.rows["rank"].isna()].itertuples()
        ]
        return Table([*header, Cell("Why", style="words")], rows)

    @cached_property
    def cost(self) -> Plot | None:
        timed = self.rows.dropna(subset=["rank", "core_seconds"])
        return plot_cost(timed, "elo", "Elo") if len(timed) else None

    def _name(self, index: int) -> Cell:
        method, remarks, rank = self.rows.loc[index, ["method", "remarks", "rank"]]
        style = "name lead" if sort_key(rank) == 1 else "name"
        return Cell(method + f" ({remarks})" * bool(remarks), method, style)

    def _scores(self, index: int) -> list[Cell]:
        return [
            number_cell(self.rows[column][index], "dice")._replace(
                style="lead" if is_best(self.rows, column)[index] else ""
            )
            for column in dataset_columns(self.rows).values()
        ]
