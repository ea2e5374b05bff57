"""Prints tables. In every format, users' text stays text."""

import json
import re
from collections.abc import Callable, Sequence

import pandas as pd

_DECIMALS = {
    "asd_mm": 3,
    "asd_found_mm": 3,
    "missed": 0,
    "parameters": 0,
    "elo": 0,
    "core_seconds": 0,
    "peak_memory_mb": 0,
    "hd95_mm": 2,
    "seconds": 0,
    "truth_mm3": 1,
    "predicted_mm3": 1,
    "median_mm3": 1,
    "volume_mm3": 1,
    "mb": 1,
    "new_mb": 1,
}


def render(table: pd.DataFrame, form: str) -> str:
    return {"table": as_text, "csv": as_csv, "json": as_json, "markdown": as_markdown}[form](table)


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
    return text_table(_cells(table, printable), _numeric(table))


def text_table(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> str:
    return "".join("  ".join(row).rstrip() + "\n" for row in _aligned(rows, numeric))


def as_markdown(table: pd.DataFrame) -> str:
    return markdown_table(_cells(table, markdown_text), _numeric(table))


def markdown_table(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> str:
    header, *body = _aligned(rows, numeric)
    rule = [
        "-" * (len(title) - 1) + (":" if right else "-")
        for title, right in zip(header, numeric, strict=True)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def number(value: object, column: str) -> str:
    if pd.isna(value):
        return "-"
    if column in ("p", "p_holm"):
        return f"{value:.2g}"
    return f"{value:.{_DECIMALS.get(column, 4)}f}" if isinstance(value, float) else str(value)


def _numeric(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(table[name]) for name in table]


def _cells(table: pd.DataFrame, plain: Callable[[str], str]) -> list[tuple[str, ...]]:
    columns = ([name, *(plain(number(value, name)) for value in table[name])] for name in table)
    return list(zip(*columns, strict=True))


def _aligned(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[tuple[str, ...]]:
    columns = []
    for cells, right in zip(zip(*rows, strict=True), numeric, strict=True):
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if right else cell.ljust(width) for cell in cells])
    return list(zip(*columns, strict=True))


def label_title(label: int, name: str) -> str:
    return name + f" ({label})" * (name != str(label))


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~$])", r"\\\1", printable(text))
