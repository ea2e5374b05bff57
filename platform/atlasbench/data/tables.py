"""Reads a table however a spreadsheet or an editor saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from atlasbench.errors import InputError
from atlasbench.io.files import read_text
from atlasbench.io.limits import MOST_ROWS
from atlasbench.io.workbooks import is_workbook, sheets_as_text

_DELIMITERS = ",;\t|"


def read_table(path: Path, required: Collection[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row's line number and trimmed cells, keyed by lower-case column name.

    The header is the first row that holds the `required` columns, and it decides the delimiter.
    """
    text = read_rows(path, lambda sheet: _has_columns(path, sheet, required))
    if (records := below_header(path, text, set(required).issubset)) is not None:
        return records
    first_line = text.strip().partition("\n")[0]
    raise InputError(
        f"{path} needs a header row with the columns {', '.join(required)}. "
        f"Its first line is '{first_line:.100}'."
    )


def _has_columns(path: Path, text: str, required: Collection[str]) -> bool:
    return below_header(path, text, set(required).issubset) is not None


def read_rows(path: Path, is_wanted: Callable[[str], bool] = bool) -> str:
    """Of a workbook, the one sheet that `is_wanted`, or else its first."""
    if is_workbook(path):
        sheets = sheets_as_text(path)
        if len(wanted := [title for title, text in sheets.items() if is_wanted(text)]) > 1:
            raise InputError(f"{path} has several tables, in the sheets {wanted}. Keep one.")
        return sheets[wanted[0]] if wanted else next(iter(sheets.values()), "")
    text = read_text(path)
    # A spreadsheet may pad its export with a million empty rows.
    if (rows := text.rstrip(" \n" + _DELIMITERS).count("\n")) > MOST_ROWS:
        raise InputError(f"{path} has {rows:,} rows, and the limit is {MOST_ROWS:,}. Split it.")
    return text


def below_header(
    path: Path, text: str, is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[int, dict[str, str]]] | None:
    for delimiter in _DELIMITERS:
        rows = split_rows(path, text, delimiter)
        for _, cells in rows:
            if is_header(header := [cell.lower() for cell in cells]):
                return _records(path, header, rows)
    return None


def label_id(path: Path, line: int, cell: str) -> int:
    if not re.fullmatch(r"\d{1,10}([.,]0+)?", cell):
        raise InputError(
            f"{path}, line {line}: '{cell:.60}' is not a label id. "
            "Put the ids in the first column, or call theirs 'id'."
        )
    return int(re.split("[.,]", cell)[0])


def require_one_spelling(
    path: Path, rows: Iterable[tuple[int, dict[str, str]]], column: str
) -> None:
    """For a column that groups rows, where `S01` beside `s01` would silently make two groups."""
    spellings: dict[str, str] = {}
    for line, row in rows:
        cell = row.get(column, "")
        plain = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
        # A spreadsheet makes 7 of 007, and pandas 7.0.
        first = spellings.setdefault(re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0$", "", plain), cell)
        if cell != first:
            raise InputError(
                f"{path}, line {line}: the {column} {cell!a} is almost {first!a}. "
                "Spell them the same, or clearly differently."
            )


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            trimmed = [cell.replace("\xa0", " ").strip().strip("\u200b\ufeff") for cell in cells]
            if any(trimmed):
                yield reader.line_num, trimmed
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as CSV.") from error


def _records(
    path: Path, header: list[str], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, dict[str, str]]]:
    for column in header:
        if column and header.count(column) > 1:
            raise InputError(f"{path} has the column '{column}' twice. Remove one.")
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line} has more cells than the header. "
                "Quote any value that holds the delimiter."
            )
        yield line, dict(zip(header, cells + [""] * len(header), strict=False))
