"""Reads a table however a spreadsheet or an editor saved it."""

import csv
import io
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from atlasbench.errors import InputError
from atlasbench.files import read_text


def read_table(path: Path, required: Collection[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row's line number and trimmed cells, keyed by lower-case column name.

    The header is the first row that holds the `required` columns, and it decides the delimiter.
    """
    text = read_text(path)
    for delimiter in ",;\t|":
        rows = _rows(path, text, delimiter)
        for _, cells in rows:
            header = [cell.lower() for cell in cells]
            if set(required) <= set(header):
                return _records(path, header, rows)
    first_line = text.strip().partition("\n")[0]
    raise InputError(
        f"{path} needs a header row with the columns {', '.join(required)}. "
        f"Its first line is '{first_line:.100}'."
    )


def require_one_spelling(
    path: Path, rows: Iterable[tuple[int, dict[str, str]]], column: str
) -> None:
    """For a column that groups rows, where `S01` beside `s01` would silently make two groups."""
    spellings: dict[str, str] = {}
    for line, row in rows:
        cell = row.get(column, "")
        first = spellings.setdefault(
            unicodedata.normalize("NFKC", cell).casefold().rstrip("."), cell
        )
        if cell != first:
            raise InputError(
                f"{path}, line {line}: the {column} {cell!a} is almost {first!a}. "
                "Spell them alike, or clearly apart."
            )


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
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
