"""Reads label names from CSV or TSV, or from the tables of ITK-SNAP, FreeSurfer or MRICloud."""

import re
from collections.abc import Iterator
from pathlib import Path

from atlasbench.data.labels.ontologies import in_mricloud_table
from atlasbench.data.tables import below_header, label_id, read_rows, split_rows
from atlasbench.errors import InputError

Rows = Iterator[tuple[int, str]]

# In order of preference: `label` heads ids in one table, and names in the next.
_ID_COLUMNS = (
    *("labelid", "labelnumber", "labelvalue", "labelindex", "id", "index", "idx", "value"),
    *("number", "no", "code", "intensity", "label"),
)
_NAME_COLUMNS = (
    *("labelname", "name", "structurename", "regionname", "structure", "region", "roi"),
    *("label", "description"),
)
_ITK_SNAP = re.compile(r'(\d{1,10})(?:\s+[\d.]+){6}\s+"(.*)"')
_FREESURFER = re.compile(r"(\d{1,10})\s+(\S.*?)(?:\s+\d+){4}(?:\s*#.*)?")
_PLAIN = re.compile(r"(\d{1,10})\s+([^\d\s,;|].*|\d+[^\d\s,;.].*)")


def read_label_table(path: Path) -> dict[int, str]:
    text = read_rows(path)
    names: dict[int, str] = {}
    for label, written in _rows(path, text):
        name = " ".join(written.split()) or str(label)
        if names.setdefault(label, name) != name:
            raise InputError(
                f"{path} names label {label} both '{names[label]}' and '{name}'. Remove one."
            )
    if not names.keys() - {0}:
        raise InputError(
            f"{path} is not a label table. Give CSV or TSV with the columns id and name, or the "
            "table of ITK-SNAP, FreeSurfer or MRICloud."
        )
    return names


def is_mricloud_table(text: str) -> bool:
    return bool(re.search(r"\tmodify\t|\A\s*\d+(\t[^\t\n\d][^\t\n]*){10}\s*\n", text))


def _rows(path: Path, text: str) -> Rows:
    if is_mricloud_table(text):
        return ((label, nodes[-1]) for label, nodes in in_mricloud_table(path, "I"))
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    uncommented = re.sub(r"(?m)^#.*", "", text)
    for form in (_ITK_SNAP, _FREESURFER):
        # Below a header row, such lines are a table with colour columns.
        if any(form.fullmatch(line) for _, line in lines[:1]):
            return _matching(path, lines, form)
    if (records := below_header(path, uncommented, _is_header)) is not None:
        return _named_columns(path, records)
    for form in (_ITK_SNAP, _FREESURFER):
        if any(form.fullmatch(line) for _, line in lines[1:2]):
            return _matching(path, lines[1:], form)
    for delimiter in "\t;,":
        if lines and re.match(rf'"?\d+"? *{delimiter}', lines[0][1]):
            return _unnamed_columns(path, split_rows(path, uncommented, delimiter))
    return _matching(path, lines, _PLAIN) if lines and _PLAIN.fullmatch(lines[0][1]) else iter(())


def _matching(path: Path, lines: list[tuple[int, str]], form: re.Pattern[str]) -> Rows:
    for number, line in lines:
        if not (match := form.fullmatch(line)):
            raise InputError(f"{path}, line {number} is unlike the rows above it. Fix it.")
        yield int(match[1]), match[2]


def _columns(header: list[str], known: tuple[str, ...]) -> list[str]:
    plain = {re.sub(r"[\W_]", "", column): column for column in header}
    return [plain[name] for name in known if name in plain]


def _is_header(header: list[str]) -> bool:
    ids, names = _columns(header, _ID_COLUMNS), _columns(header, _NAME_COLUMNS)
    return bool(ids and names) and len({*ids, *names}) > 1


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.,]+", cell))


def _named_columns(path: Path, records: Iterator[tuple[int, dict[str, str]]]) -> Rows:
    rows = list(records)
    header = list(rows[0][1]) if rows else []
    numeric = [c for c in header if all(_is_number(row[c]) for _, row in rows)]
    candidates = _columns(header, _ID_COLUMNS)
    ids = {
        column: [label_id(path, line, row[column]) for line, row in rows]
        for column in [c for c in candidates if c in numeric] or candidates[:1]
    }
    # A column that only counts the rows gives way to one that does not.
    counting = [[*range(start, start + len(rows))] for start in (0, 1)]
    ids = {column: own for column, own in ids.items() if own not in counting} or ids
    if len(set(map(tuple, ids.values()))) > 1:
        raise InputError(f"{path} could have its ids in {' or '.join(ids)}. Remove all but one.")
    names = [c for c in _columns(header, _NAME_COLUMNS) if c not in numeric and c not in ids]
    for labels in list(ids.values())[: bool(names)]:
        yield from zip(labels, (row[names[0]] for _, row in rows), strict=True)


def _unnamed_columns(path: Path, rows: Iterator[tuple[int, list[str]]]) -> Rows:
    for line, (first, *others) in rows:
        yield label_id(path, line, first), next((c for c in others if not _is_number(c)), "")
