"""Sorts cases into groups by the further columns of their tables, such as site, sex and age."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from atlasbench.data.cases import Finding, ListedCase, Listing
from atlasbench.data.tables import read_table
from atlasbench.errors import InputError, suggestion

UNKNOWN = {"", "n/a", "na", "nan", "#n/a", "null", "-", "?"}
_CODES = re.compile(r"site|cent(er|re)|scanner|hospital|cohort|batch|group|diagnos|dx")
_USUAL = re.compile(
    r"((imaging|scan|study|mri?) )?(site|cent(er|re)|hospital|institution|scanner|vendor"
    r"|manufacturer|field strength|sequence|cohort|sex|gender|age|handedness)"
    r"( (id|code|name|model|type|group|years|at scan))?"
)
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+(e[-+]?\d\d?)?(?=\+?$|\s*y(ears?)?$)", re.IGNORECASE)
_MOST_NUMBERS_AS_GROUPS = 5


def traits_in(row: Mapping[str, str], used: Collection[str]) -> dict[str, str]:
    return {column: cell for column, cell in row.items() if column and column not in used}


def with_participants(listing: Listing, dataset: Path) -> Listing:
    """Add what a BIDS `participants.tsv` says of each subject. A manifest's own columns win."""
    path = (dataset if dataset.is_dir() else dataset.parent) / "participants.tsv"
    if not path.is_file():
        return listing
    known: dict[str, dict[str, str]] = {}
    try:
        for line, row in read_table(path, ["participant_id"]):
            own = traits_in(row, ["participant_id"])
            subject = row["participant_id"].removeprefix("sub-")
            if subject and known.setdefault(subject, own) != own:
                raise InputError(f"{path}, line {line}: {row['participant_id']} has two rows.")
    except InputError as error:
        doubt = Finding("warning", f"{error} It gives no subgroups.")
        return replace(listing, findings=[*listing.findings, doubt])
    cases = [
        replace(case, traits=known.get(case.subject.removeprefix("sub-"), {}) | dict(case.traits))
        for case in listing.cases
    ]
    findings = list(listing.findings)
    if absent := [c.subject for c in cases if c.subject.removeprefix("sub-") not in known]:
        message = f"{path} has no row for {len({*absent})} subjects, such as '{absent[0]}'."
        findings.append(Finding("warning", f"{message} They are in none of its subgroups."))
    return replace(listing, cases=cases, findings=findings)


def subgroups(
    cases: Sequence[ListedCase], wanted: Sequence[str] | None
) -> dict[str, dict[str, str]]:
    """Each case's group, by column. A case whose value is unknown is in none.

    Unless columns are `wanted` by name, only the usual ones count, such as site, sex and age.
    """
    present = list(dict.fromkeys(column for case in cases for column in case.traits))
    columns = present if wanted is None else [name.lower() for name in wanted]
    subjects, found = {case.id: case.subject for case in cases}, {}
    tested = {case.id: case.subject for case in cases if case.part == "test"}
    for column in columns:
        if column not in present:
            raise InputError(
                f"report.subgroups: the dataset has no further column '{column}'. "
                + suggestion(column, present)
            )
        cells = {case.id: case.traits.get(column, "") for case in cases}
        known = {case: cell for case, cell in cells.items() if cell.lower() not in UNKNOWN}
        groups = _in_ranges(column, known, tested or subjects) or _in_one_spelling(known)
        is_usual = _USUAL.fullmatch(" ".join(re.findall(r"[a-z]+", column)))
        if wanted or (is_usual and groups and not _singles_people_out(groups, subjects)):
            found[column] = groups
    return found


def _in_ranges(
    column: str, cells: Mapping[str, str], subjects: Mapping[str, str]
) -> dict[str, str]:
    """Thirds of `subjects`, cut at round numbers. Empty unless the cells are measurements."""
    numbers = {case: _number(cell) for case, cell in cells.items()}
    values = {case: number for case, number in numbers.items() if number is not None}
    if _CODES.search(column) or len(values) < 0.8 * len(cells):
        return {}
    if len({*values.values()}) <= _MOST_NUMBERS_AS_GROUPS:
        return {}
    pairs = {(subjects[case], value) for case, value in values.items() if case in subjects}
    once = [value for _, value in pairs] or [*values.values()]
    thirds = np.quantile(once, (1 / 3, 2 / 3))
    digits = 1 - int(np.floor(np.log10(np.ptp([*values.values()]) / 2)))
    cuts = sorted({round(float(cut), digits) for cut in thirds})
    ends = [np.format_float_positional(cut, trim="-") for cut in cuts]
    names = [f"under {ends[0]}", *[f"{ends[0]} to under {ends[-1]}"] * (len(ends) - 1)]
    names.append(f"{ends[-1]} or more")
    return {case: names[np.searchsorted(cuts, value, "right")] for case, value in values.items()}


def _number(cell: str) -> float | None:
    """Also `89+`, as BIDS has the oldest, DICOM's `045Y`, and a decimal comma."""
    found = _NUMBER.match(unicodedata.normalize("NFKC", cell))
    return float(found[0].replace(",", ".")) if found else None


def _in_one_spelling(cells: Mapping[str, str]) -> dict[str, str]:
    spellings: dict[str, str] = {}
    return {
        case: spellings.setdefault(re.sub(r"(?<=\d)[.,]0$|\.$", "", plain), cell)
        for case, cell in cells.items()
        for plain in [" ".join(unicodedata.normalize("NFKC", cell).casefold().split())]
    }


def _singles_people_out(groups: Mapping[str, str], subjects: Mapping[str, str]) -> bool:
    """Whether most subjects are alone in their group."""
    sizes = Counter(group for _, group in {(subjects[case], g) for case, g in groups.items()})
    alone = sum(size == 1 for size in sizes.values())
    return 2 * alone > sizes.total()
