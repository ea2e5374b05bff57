"""Prints tables. In every format, users' text stays text."""

import json
import re
from collections.abc import Callable

import pandas as pd

_DECIMALS = {
    "asd_mm": 3,
    "hd95_mm": 2,
    "seconds": 0,
    "truth_mm3": 1,
    "predicted_mm3": 1,
    "median_mm3": 1,
    "volume_mm3": 1,
    "mb": 1,
    "new_mb": 1,
}
_BOARD_COLUMNS = [
    "rank",
    "method",
    "cases",
    "dice",
    "asd_mm",
    "hd95_mm",
    "nsd",
    "missed",
    "seconds",
]


def render(table: pd.DataFrame, form: str) -> str:
    return {"table": as_text, "csv": as_csv, "json": as_json, "markdown": as_markdown}[form](table)


def render_leaderboard(boards: pd.DataFrame, form: str) -> str:
    """For people, a titled table for each board with its notes; for programs, every column."""
    if form in ("csv", "json"):
        return render(boards, form)
    plain, gap = (_markdown_text, "\n\n") if form == "markdown" else (printable, "\n")
    sections = []
    for (dataset, board), rows in boards.groupby(["dataset", "board"], sort=False):
        title = plain(f"{dataset}, board {board}: {rows['protocol'].iloc[0]}")
        notes = [f"{r.method}: {r.status}: {r.reason}" for r in rows.itertuples() if r.reason]
        notes += [
            f"{r.method}: the latest of {r.runs} runs on these test cases"
            for r in rows.itertuples()
            if r.runs > 1 and r.status == "complete"
        ]
        notes += [
            f"{r.method}: {r.registrations_retried} registrations were retried and "
            f"{r.registrations_failed} remain doubtful (the run's registrations.csv lists them)"
            for r in rows.dropna(subset="registrations_failed").itertuples()
            if r.registrations_retried or r.registrations_failed
        ]
        notes += [
            f"{r.method}: tuned: the best of {r.trials} trials on validation cases"
            for r in rows.dropna(subset=["trials", "rank"]).itertuples()
        ]
        table = render(rows[_BOARD_COLUMNS], form).rstrip()
        sections.append(gap.join([title, table, *map(plain, notes)]) + "\n")
    return "\n".join(sections)


def as_csv(table: pd.DataFrame) -> str:
    """A leading apostrophe keeps a spreadsheet from running text such as `=1+1`."""
    guarded = table.map(
        lambda cell: f"'{cell}" if isinstance(cell, str) and re.match(r"[-=+@\t\r]", cell) else cell
    )
    counts = {column: "Int64" for column in table if table[column].dtype == "Int64"}
    return str(guarded.astype(counts).to_csv(index=False, lineterminator="\n"))


def as_json(table: pd.DataFrame) -> str:
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    return json.dumps(records, indent=1) + "\n"


def as_text(table: pd.DataFrame) -> str:
    rows = _aligned(table, printable)
    return "".join("  ".join(row).rstrip() + "\n" for row in rows)


def as_markdown(table: pd.DataFrame) -> str:
    header, *body = _aligned(table, _markdown_text)
    rule = [
        "-" * (len(title) - 1) + (":" if pd.api.types.is_numeric_dtype(table[column]) else "-")
        for title, column in zip(header, table, strict=True)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def _aligned(table: pd.DataFrame, plain: Callable[[str], str]) -> list[tuple[str, ...]]:
    columns = []
    for name in table:
        cells = [name, *(_cell(value, name, plain) for value in table[name])]
        pad = str.rjust if pd.api.types.is_numeric_dtype(table[name]) else str.ljust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return list(zip(*columns, strict=True))


def _cell(value: object, column: str, plain: Callable[[str], str]) -> str:
    if pd.isna(value):
        return "-"
    return (
        f"{value:.{_DECIMALS.get(column, 4)}f}" if isinstance(value, float) else plain(str(value))
    )


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~$])", r"\\\1", printable(text))
