"""A CSV manifest: `id,image,label`, and optionally `subject`, `split` and `mask`."""

import difflib
from pathlib import Path

from atlasbench.data.cases import PARTS, ListedCase, Listing
from atlasbench.data.tables import read_table, require_one_spelling
from atlasbench.errors import InputError

_REQUIRED = ("id", "image", "label")
_SYNONYMS = {
    "subject": ("subject", "participant", "patient", "subj"),
    "split": ("split",),
    "mask": ("mask",),
}
_SPELLINGS = {"training": "train", "val": "validation", "valid": "validation", "testing": "test"}


def read_manifest(path: Path) -> Listing:
    rows = list(read_table(path, _REQUIRED))
    require_one_spelling(path, rows, "subject")
    if rows:
        _refuse_misspelt_columns(path, list(rows[0][1]))
    # A subject or split left blank in some rows only would put a scan on the wrong side.
    filled = [c for c in (*_REQUIRED, "subject", "split") if any(row.get(c) for _, row in rows)]
    cases = []
    for line, row in rows:
        for column in (*_REQUIRED, *filled):
            if not row[column]:
                raise InputError(f"{path}, line {line}: '{column}' is empty. Fill it in.")
        split = row.get("split", "").lower()
        part = _SPELLINGS.get(split, split) or None
        if part not in (*PARTS, None):
            raise InputError(
                f"{path}, line {line}: the split is '{row['split']}'. "
                f"Choose from: {', '.join(PARTS)}."
            )
        image, label = (_located(path, row[column]) for column in ("image", "label"))
        mask = _located(path, row["mask"]) if row.get("mask") else None
        subject = row.get("subject") or row["id"]
        cases.append(ListedCase(row["id"], subject, image, label, mask, part))
    return Listing(cases, {})


def _refuse_misspelt_columns(path: Path, columns: list[str]) -> None:
    """Other columns are ignored, but ignoring `subject_id` would leak a subject across a split."""
    for wanted in _SYNONYMS.keys() - columns:
        for column in columns:
            stem = column.removesuffix("id").rstrip(" _-")
            if difflib.get_close_matches(stem, _SYNONYMS[wanted], n=1, cutoff=0.8):
                raise InputError(
                    f"{path} has the column '{column}' but no '{wanted}'. "
                    f"Rename it to '{wanted}', or to something else if it means something else."
                )


def _located(manifest: Path, cell: str) -> Path:
    return manifest.parent / Path(cell.replace("\\", "/")).expanduser()
