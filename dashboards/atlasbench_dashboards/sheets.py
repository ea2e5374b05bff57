"""A titled table with its notes, as text, Markdown or LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from atlasbench_dashboards.formats import markdown_table, markdown_text, printable, text_table
from atlasbench_dashboards.latex import latex_table, latex_text


@dataclass(frozen=True)
class Sheet:
    """Its cells are plain text. Those in `bold`, by the numbers of row and column, stand out."""

    title: str
    cells: pd.DataFrame
    notes: list[str]
    bold: frozenset[tuple[int, int]] = frozenset()

    def render(self, form: str) -> str:
        numeric = [column.lower() != "method" for column in self.cells]
        if form == "latex":
            rows = self._rows(latex_text, r"\textbf{%s}")
            return latex_table(self.title, rows, numeric, self.notes)
        plain, bold, table, gap = (
            (markdown_text, "**%s**", markdown_table, "\n\n")
            if form == "markdown"
            else (printable, "%s", text_table, "\n")
        )
        body = table(self._rows(plain, bold), numeric).rstrip()
        return gap.join([plain(self.title), body, *map(plain, self.notes)]) + "\n"

    def _rows(self, plain: Callable[[str], str], bold: str) -> list[list[str]]:
        return [[*map(plain, self.cells)]] + [
            [
                bold % plain(cell) if (i, j) in self.bold else plain(cell)
                for j, cell in enumerate(row)
            ]
            for i, row in enumerate(self.cells.to_numpy())
        ]
