"""The datasets of the papers, as they are distributed."""

import re
from dataclasses import replace

from atlasbench.data.cases import PARTS, Finding, Listing, part_named
from atlasbench.data.labels import names as label_names
from atlasbench.data.labels.tables import read_label_table
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import ANY_FOLDERS, matching, paired
from atlasbench.data.pairing import by_id, lone
from atlasbench.data.subgroups import traits_in
from atlasbench.data.tables import read_table, require_one_spelling
from atlasbench.spec.keys import OntologySpec

_ID = f"{ANY_FOLDERS}(?P<id>[^/]+)"
_NIREP_ID = rf"{ANY_FOLDERS}(?P<id>na\d\d)"
_NAMED = {
    "LPBA40": (rf"{_ID}\.delineation\.skullstripped", rf"{_ID}\.delineation\.structure\.label"),
    "NIREP": (_NIREP_ID, f"{_NIREP_ID}_seg"),
    "CANDI": (f"{_ID}_procimg", f"{_ID}[._]seg"),
    "Mindboggle-101": (f"{_ID}/t1weighted_brain", rf"{_ID}/labels\.DKT31\.manual"),
}
_LABELS = {
    "LPBA40": label_names.LPBA40,
    "NIREP": label_names.NIREP,
    "Mindboggle-101": label_names.DKT31,
}


def read_named_dataset(folder: Folder) -> Listing | None:
    for name, expressions in _NAMED.items():
        images, labels = (matching(folder, expression) for expression in expressions)
        if images and labels:
            listing = paired(name, images, labels)
            if name in _LABELS:
                return replace(listing, label_names=_LABELS[name])
            return replace(listing, label_names=label_names.FREESURFER, scored="found")
    return None


def read_harp(folder: Folder) -> Listing | None:
    """An image's name is the prefix of its two masks, and may go on, as with `_ACPC`."""
    sides = [matching(folder, f"{_ID}_{side}") for side in "LR"]
    prefixes = {file.id for files in sides for file in files}
    masks = {file.path for files in sides for file in files}
    images = [file for file in matching(folder, _ID) if file.path not in masks]
    is_minc = any(re.search(r"(?i)\.mnc(\.gz)?$", file.path.name) for file in images)
    if not (prefixes and (is_minc or any(prefix.startswith("ADNI_") for prefix in prefixes))):
        return None
    for index, file in enumerate(images):
        starts = [file.id, *(file.id[: cut.start()] for cut in re.finditer("_", file.id))]
        images[index] = replace(file, id=max(prefixes & {*starts}, key=len, default=file.id))
    findings: list[Finding] = []
    left, right = (by_id(files, findings) for files in sides)
    findings += lone(left, right, "the mask {} has no _R beside it")
    findings += lone(right, left, "the mask {} has no _L beside it")
    listing = paired("ADNI HarP", images, (right | left).values())
    cases = [
        replace(case, structures=((1, left[case.id].path), (2, right[case.id].path)))
        for case in listing.cases
        if case.id in left and case.id in right
    ]
    listing.findings.extend(findings)
    return replace(listing, cases=cases, label_names=label_names.HARP)


def read_miccai2012(folder: Folder) -> Listing | None:
    demographics = folder.file("demographics.csv")
    if not (demographics and (labels := matching(folder, f"{_ID}_glm"))):
        return None
    listing = paired("MICCAI 2012", matching(folder, f"{_ID}_SS"), labels)
    rows = list(read_table(demographics, columns := ("id", "group", "subject")))
    require_one_spelling(demographics, rows, "subject")
    known, cases = {row["id"]: row for _, row in rows}, []
    for case in listing.cases:
        row = known.get(case.id)
        if row and row["subject"] and part_named(row["group"]) in PARTS:
            part, traits = part_named(row["group"]), traits_in(row, {*columns, "notes"})
            cases.append(replace(case, subject=row["subject"], part=part, traits=traits))
        else:
            message = f"{demographics} gives it no subject, or no group of train or test. Add them."
            listing.findings.append(Finding("error", message, case.id))
    if absent := sorted(known.keys() - {case.id for case in listing.cases}):
        message = f"{len(absent)} scans of {demographics} are not there, such as '{absent[0]}'."
        listing.findings.append(Finding("warning", message))
    scored = folder.file("itksnap_labels.txt")
    classes = folder.file("miccai-challenge-2012-label-information.csv")
    return replace(
        listing,
        cases=cases,
        label_names=read_label_table(scored) if scored else {},
        ontology=OntologySpec(path=classes, levels=["Class"]) if classes else None,
    )
