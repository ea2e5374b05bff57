"""The table of methods by datasets, for people."""

from typing import Any

import pandas as pd

from atlasbench_dashboards.boards import interval, rank_range
from atlasbench_dashboards.formats import number, render
from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.notes import without_advice
from atlasbench_dashboards.overall import MEAN_ELO, dataset_columns, metric_of
from atlasbench_dashboards.sheets import Sheet


def render_overall(table: pd.DataFrame, form: str) -> str:
    """The ranked methods, and then those that are listed apart. CSV and JSON are bare."""
    if form in ("csv", "json"):
        return render(table, form)
    ranked, apart = table.dropna(subset="rank"), table[table["rank"].isna()]
    sheets = []
    if len(ranked):
        title = f"Overall, on the boards {table['boards'].iloc[0]}"
        header = ["Rank", "Method", "Elo", "95% interval", "Rank range", "Wins"]
        leading = [[str(row.rank), row.method, *rating_texts(row)] for row in ranked.itertuples()]
        notes = [overall_legend(table), *_notes(ranked, "remarks")]
        sheets.append(_sheet(title, header, leading, ranked, table, notes))
    if len(apart):
        notes = _notes(apart, "reason") + _notes(apart, "remarks")
        notes = notes if form == "table" else [*map(without_advice, notes)]
        leading = [[name] for name in apart["method"]]
        sheets.append(_sheet("Too few comparisons", ["Method"], leading, apart, table, notes))
    return "\n".join(sheet.render(form) for sheet in sheets)


def overall_legend(table: pd.DataFrame) -> str:
    return (
        f"Elo: Bradley–Terry strength from who has the better {METRICS[metric_of(table)].title} on "
        f"each subject, with every dataset weighing the same. The mean is {MEAN_ELO}, and 400 more "
        "are odds of ten to one. Its interval and the rank range are from resamples of the "
        "subjects. Wins: the share of its comparisons."
    )


def rating_texts(row: Any) -> list[str]:
    """Elo, its interval, the range of ranks, and the share of wins."""
    ends = interval(row.elo_low, row.elo_high, "elo")
    return [number(row.elo, "elo"), ends, rank_range(row), f"{row.win_share:.0%}"]


def is_best(table: pd.DataFrame, column: str) -> pd.Series:
    merit = METRICS[metric_of(table)].merit(table[column])
    return merit == merit.max()


def _sheet(
    title: str,
    header: list[str],
    leading: list[list[str]],
    rows: pd.DataFrame,
    table: pd.DataFrame,
    notes: list[str],
) -> Sheet:
    columns, by = dataset_columns(table), metric_of(table)
    cells = [
        [*first, *(number(float(score), by) for score in scores)]
        for first, scores in zip(leading, rows[[*columns.values()]].to_numpy(), strict=True)
    ]
    bold = frozenset(
        (i, j)
        for j, column in enumerate(columns.values(), len(header))
        for i, own in enumerate(is_best(table, column)[rows.index])
        if own
    )
    return Sheet(title, pd.DataFrame(cells, columns=[*header, *columns]), notes, bold)


def _notes(rows: pd.DataFrame, column: str) -> list[str]:
    return [f"{', '.join(own['method'])}: {text}" for text, own in rows.groupby(column) if text]
