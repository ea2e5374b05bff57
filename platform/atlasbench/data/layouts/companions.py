"""Settles what goes with each listed case: its further contrasts, a mask, and its segments' ids."""

from dataclasses import replace
from pathlib import Path

from atlasbench.data.cases import Finding, ListedCase, Listing
from atlasbench.data.labels.maps import Merge
from atlasbench.data.layouts.folders import Folder
from atlasbench.errors import InputError, suggestion
from atlasbench.imaging.formats import segment_names, volume_name
from atlasbench.imaging.segments import Names, matched_by_name
from atlasbench.io.files import file_name

MASK_ENDING = "_mask"


def with_contrasts(listing: Listing, wanted: list[str] | None) -> Listing:
    """Those that are `wanted`, or else those that every case has."""
    cases = listing.cases
    found = {name.lower(): name for case in cases for name in case.contrasts}
    if unknown := [name for name in wanted or () if name.lower() not in found]:
        hint = suggestion(unknown[0], found.values()) if found else "List them in a manifest."
        raise InputError(f"dataset.contrasts names '{unknown[0]}', which no case has. {hint}")
    names = []
    for name in found.values() if wanted is None else (found[each.lower()] for each in wanted):
        if not (lacking := [case.id for case in cases if name not in case.contrasts]):
            names.append(name)
            continue
        fact = f"{len(lacking)} cases have no {name} scan, such as '{lacking[0]}'"
        if wanted:
            raise InputError(f"{fact}. Add them, or take it out of dataset.contrasts.")
        listing.findings.append(Finding("warning", f"{fact}, so it is used for no case."))
    chosen = [replace(case, contrasts={n: case.contrasts[n] for n in names}) for case in cases]
    return replace(listing, cases=chosen)


def with_masks(listing: Listing, folder: Path | None) -> Listing:
    """A case may have none in the folder."""
    if folder is None:
        return listing
    files = {name: path for path in Folder(folder).children if (name := volume_name(path))}

    def masked(case: ListedCase) -> ListedCase:
        names = (stem + end for stem in (file_name(case.id), case.id) for end in (MASK_ENDING, ""))
        return replace(case, mask=next((files[name] for name in names if name in files), case.mask))

    cases = [*map(masked, listing.cases)]
    unused = sorted({*files.values()} - {case.mask for case in cases})
    if len(unused) == len(files):
        raise InputError(f"{folder} holds no case's mask. Call each CASE{MASK_ENDING}.nii.gz.")
    if unused:
        message = f"{len(unused)} masks fit no case and are not used, such as {unused[0]}."
        listing.findings.append(Finding("warning", message))
    return replace(listing, cases=cases)


def with_segments_matched(listing: Listing, merge: Merge) -> tuple[Listing, dict[str, Merge]]:
    """Also each case's changes of id: first to match 3D Slicer's segments by name, then `merge`."""
    named = {case.id: own for case in listing.cases if (own := _segments(case.label))}
    changes, names = matched_by_name(named.values(), listing.label_names)
    merges = dict.fromkeys((case.id for case in listing.cases), merge)
    for (case, own), changed in zip(named.items(), changes, strict=True):
        if changed:
            then = dict(merge)
            merges[case] = tuple(
                sorted((then | {a: then.get(b, b) for a, b in changed.items()}).items())
            )
            told = ", ".join(f"'{own[old]}' from {old} to {new}" for old, new in changed.items())
            message = f"its segments are matched with the other cases' by name: {told}."
            listing.findings.append(Finding("warning", message, case))
    if names and listing.label_names:
        taken = (f"'{n}' is '{listing.label_names.get(i, 'unnamed')}'" for i, n in names.items())
        message = f"some segments are not in the label table, so by value {', '.join(taken)}."
        listing.findings.append(Finding("warning", f"{message} If that is wrong, rename them."))
    elif names:
        listing = replace(listing, label_names=names, scored="found")
    return listing, merges


def _segments(path: Path) -> Names:
    """The case's own check reports a file that cannot be read."""
    try:
        return segment_names(path)
    except InputError:
        return {}
