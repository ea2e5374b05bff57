"""Reads an Excel workbook as the text that saving it as CSV would give."""

import csv
import io
import re
import warnings
from datetime import datetime, time
from pathlib import Path
from typing import Any

from atlasbench.errors import InputError, describe
from atlasbench.io.limits import MOST_ROWS


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False


def sheets_as_text(path: Path) -> dict[str, str]:
    """Each visible sheet that is not empty, by its title. A row is a line."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            sheets = {sheet.title: _text(sheet, path) for sheet in visible}
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is an archive, and no Excel workbook that can be read ({describe(error)}). "
            "Save it as .xlsx or CSV."
        ) from error
    return {title: text for title, text in sheets.items() if text.strip(',"\n')}


def _text(sheet: Any, path: Path) -> str:
    # Some programs write a size that is too small, and the rest would be lost.
    sheet.reset_dimensions()
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows()):
        cells = [_shown(cell) for cell in row]
        if number > MOST_ROWS and any(cells):
            raise InputError(f"{path} has over {MOST_ROWS:,} rows, which is the limit. Split it.")
        writer.writerow(cells)
    return text.getvalue()


def _shown(cell: Any) -> str:
    """As the user sees it: 7 in the format `000` is 007."""
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if type(value) in (int, float) and value == int(value):
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 1
        return f"{int(value):0{digits}}"
    return "" if value is None else " ".join(str(value).splitlines())
