"""A manifest: `id,image,label`, and optionally `subject`, `split`, `mask`, contrasts and more."""

import difflib
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

from atlasbench.data.cases import PARTS, Finding, ListedCase, Listing, part_named, subject_in
from atlasbench.data.subgroups import traits_in
from atlasbench.data.tables import below_header, read_rows, read_table, require_one_spelling
from atlasbench.errors import InputError
from atlasbench.io.files import located

_REQUIRED = ("id", "image", "label")
_SYNONYMS = {
    "subject": ("subject", "participant", "patient", "subj"),
    "split": ("split",),
    "mask": ("mask",),
}


def is_manifest(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            read_table(path, _REQUIRED)
    except InputError:
        return False
    return True


def describes_cases(path: Path, cases: Collection[str]) -> bool:
    """Whether a table has a column for subjects or a split, and rows for some of `cases`."""
    words = re.compile(r"subj|participant|patient|split|fold|^set$|image")
    try:
        with warnings.catch_warnings(action="ignore"):
            rows = below_header(path, read_rows(path), lambda row: any(map(words.search, row)))
        return any(cell in cases for _, row in rows or () for cell in row.values())
    except InputError:
        return False


def list_manifest(path: Path, contrasts: Sequence[str] = ()) -> Listing:
    columns = [name.lower() for name in contrasts]
    rows = list(read_table(path, (*_REQUIRED, *columns)))
    require_one_spelling(path, rows, "subject")
    if rows:
        _refuse_misspelt_columns(path, list(rows[0][1]))
    # A subject or split left blank in some rows only would put a scan on the wrong side.
    filled = [c for c in ("subject", "split") if any(row.get(c) for _, row in rows)]
    cases, findings = [], _unused_columns(path, [row for _, row in rows])
    any_labelled = any(row["label"] for _, row in rows)
    for line, row in rows:
        if any_labelled and row["id"] and row["image"] and not row["label"]:
            message = f"{path}, line {line}: it has no label map, and is left out."
            findings.append(Finding("warning", message, row["id"]))
            continue
        needed = (*_REQUIRED, *filled, *columns)
        problems = [f"'{c}' is empty. Fill it in." for c in needed if not row[c]]
        part = part_named(row.get("split", "")) or None
        if part not in (*PARTS, None):
            problems.append(f"the split is '{row['split']}'. Choose from: {', '.join(PARTS)}.")
        findings += [Finding("error", f"{path}, line {line}: {p}", row["id"]) for p in problems]
        if not problems:
            image, label = (located(path.parent, row[column]) for column in ("image", "label"))
            mask = located(path.parent, row["mask"]) if row.get("mask") else None
            subject = row.get("subject") or subject_in(row["id"])
            others = {name: located(path.parent, row[name.lower()]) for name in contrasts}
            traits = traits_in(row, {*_REQUIRED, *_SYNONYMS, *columns})
            files = image, label, mask
            cases.append(ListedCase(row["id"], subject, *files, part, (), others, traits))
    return Listing(cases, {}, "manifest", findings=findings)


def _unused_columns(path: Path, rows: list[dict[str, str]]) -> list[Finding]:
    """Those that seem to hold what an absent column would."""
    findings = []
    for column in filter(None, rows[0] if rows else ()):
        seems = {
            "split": all(part_named(row[column]) in PARTS for row in rows),
            "mask": re.search(r"mask(_?(file|path))?$", column),
        }
        for wanted in (name for name, does in seems.items() if does and name not in rows[0]):
            message = f"{path}: the column '{column}' is not used. To use it, call it '{wanted}'."
            findings.append(Finding("warning", message))
    return findings


def _refuse_misspelt_columns(path: Path, columns: list[str]) -> None:
    """Taking `subject_id` for a mere subgroup would leak a subject across a split."""
    for wanted in _SYNONYMS.keys() - columns:
        for column in columns:
            stem = column.removesuffix("id").rstrip(" _-")
            if difflib.get_close_matches(stem, _SYNONYMS[wanted], n=1, cutoff=0.8):
                raise InputError(
                    f"{path} has the column '{column}' but no '{wanted}'. "
                    f"Rename it to '{wanted}', or to something else if it means something else."
                )
