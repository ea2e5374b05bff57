"""Recognises how a dataset is laid out, and lists its cases."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from atlasbench.data.cases import Finding, Listing
from atlasbench.data.layouts.bids import read_bids
from atlasbench.data.layouts.by_content import read_by_content
from atlasbench.data.layouts.decathlon import read_decathlon
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.freesurfer import read_freesurfer
from atlasbench.data.layouts.guessing import read_by_suffixes, read_parallel_folders
from atlasbench.data.layouts.manifest import describes_cases, is_manifest, list_manifest
from atlasbench.data.layouts.nnunet import read_nnunet
from atlasbench.data.layouts.papers import read_harp, read_miccai2012, read_named_dataset
from atlasbench.data.layouts.patterns import read_by_patterns
from atlasbench.errors import InputError
from atlasbench.imaging.formats import volume_name
from atlasbench.spec.keys import DatasetSpec

# The most particular first. Each returns None for a folder that is not of its kind.
_DESCRIBED = (read_bids, read_miccai2012, read_named_dataset, read_harp)
_GUESSED = (read_freesurfer, read_parallel_folders, read_by_suffixes, read_by_content)
_DESCRIPTIONS = ("dataset.json", "manifest.csv", "manifest.tsv")


def read_layout(path: Path, spec: DatasetSpec) -> Listing:
    if not path.exists():
        raise InputError(f"the dataset {path} does not exist. Check dataset.path or --data.")
    if not path.is_dir():
        if spec.images or volume_name(path):
            raise InputError(f"{path} is a file. Give the folder that holds the scans.")
        if path.suffix.lower() == ".json":
            return read_nnunet(path) or read_decathlon(path)
        return list_manifest(path, spec.contrasts or ())
    # DICOM counts only where it is needed: most often it is the source of the volumes beside it.
    plain, with_dicom = Folder(path), Folder(path, with_dicom=True)
    try:
        listing = _read_folder(plain, spec)
    except InputError:
        if with_dicom.volumes == plain.volumes:
            raise
        return _read_folder(with_dicom, spec)
    was_searched = "volumes" in vars(plain)
    if listing.findings and was_searched and with_dicom.volumes != plain.volumes:
        with suppress(InputError):
            return max(listing, _read_folder(with_dicom, spec), key=_merit)
    return listing


def _merit(listing: Listing) -> tuple[bool, int]:
    return all(finding.level != "error" for finding in listing.findings), len(listing.cases)


def _read_folder(folder: Folder, spec: DatasetSpec) -> Listing:
    if spec.images and spec.label_maps:
        listing = read_by_patterns(folder, spec.images, spec.label_maps, spec.masks)
        listing = replace(listing, tables=folder.label_tables())
        return _with_description(listing, folder, spec) if spec.use_description else listing
    manifests = [table for table in folder.tables() if spec.use_description and is_manifest(table)]
    if found := _described(folder, spec):
        for table in (each for each in manifests if each.name.lower() not in _DESCRIPTIONS):
            message = f"the manifest {table} is not used. To use it, give it as the dataset."
            found.findings.append(Finding("warning", message))
        return found
    if len(manifests) == 1:
        found = list_manifest(manifests[0], spec.contrasts or ())
        return replace(found, layout=f"the manifest {manifests[0].name}")
    for reader in _GUESSED:
        if found := reader(folder):
            found.findings.extend(_unused_tables(folder, found))
            return found
    path = folder.root
    if manifests:
        raise InputError(f"{path} holds {manifests[0].name} and {manifests[1].name}. Give one.")
    examples = ", ".join(str(file.relative_to(path)) for _, file in folder.volumes[:3])
    raise InputError(
        f"{path} holds neither dataset.json nor manifest.csv, and "
        + (f"its volumes ({examples}) are in no known layout. " if examples else "no volumes. ")
        + "Give a CSV manifest with the columns id, image and label, or set dataset.images and "
        "dataset.label_maps to patterns such as {id}_T1.nii.gz."
    )


def _described(folder: Folder, spec: DatasetSpec) -> Listing | None:
    if description := next(filter(None, map(folder.file, _DESCRIPTIONS)), None):
        return read_layout(description, spec)
    # An archive is often unpacked into a folder of its own.
    if (only := folder.only_child()) and Folder(only).file("dataset.json"):
        return read_layout(only, spec)
    return next(filter(None, (reader(folder) for reader in _DESCRIBED)), None)


def _with_description(listing: Listing, folder: Folder, spec: DatasetSpec) -> Listing:
    """Patterns choose files. What the folder says of the same label maps still holds."""
    try:
        whole = _described(folder, DatasetSpec())
    except InputError:
        return listing
    known = {case.label: case for case in whole.cases} if whole else {}
    if not whole or any(case.label not in known for case in listing.cases):
        return listing
    pairs = [(case, known[case.label]) for case in listing.cases]
    cases = [
        replace(
            own,
            subject=told.subject
            if own.subject == own.id and told.subject != told.id
            else own.subject,
            part=own.part or told.part,
            traits=told.traits,
            contrasts=told.contrasts if spec.contrasts else {},
        )
        for own, told in pairs
    ]
    folds = tuple({own.id: f[told.id] for own, told in pairs if told.id in f} for f in whole.folds)
    names = whole if whole.label_names else listing
    return replace(
        whole,
        cases=cases,
        layout=f"patterns, in the layout of {whole.layout}",
        label_names=names.label_names,
        scored=names.scored,
        tables=whole.tables if whole.tables or whole.label_names else listing.tables,
        folds=folds,
        findings=[
            *listing.findings,
            *(f for f in whole.findings if f.level == "warning" and not f.case),
        ],
    )


def _unused_tables(folder: Folder, listing: Listing) -> list[Finding]:
    """A table that knows the subjects or the split must not be passed over in silence."""
    ids = {case.id for case in listing.cases}
    return [
        Finding(
            "warning",
            f"{table} lists cases, and is not used: nor are any subjects or split in it. To use "
            "it, give it as the dataset, with the columns id, image and label.",
        )
        for table in folder.tables()
        if describes_cases(table, ids)
    ]
