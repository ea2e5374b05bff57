"""A BIDS dataset whose derivatives hold `dseg` label maps."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from atlasbench.data.cases import Finding, Listing
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import matching, paired
from atlasbench.data.pairing import Named
from atlasbench.errors import InputError

_OF_THE_SOURCE = ("sub", "ses", "task", "acq", "ce", "rec", "run", "echo", "part")
_NATIVE_SPACES = (None, "orig", "native", "individual", "scanner", "anat")
_CONTRASTS = ("T1w", "T2w", "FLAIR", "PDw", "PD", "T2starw", "UNIT1")
_NAME = r"(?P<id>(?P<subject>sub-[a-z0-9]+)[^/]*)"


def read_bids(folder: Folder) -> Listing | None:
    segmentations = matching(folder, rf"derivatives/.*/{_NAME}_dseg")
    if not (segmentations or folder.file("dataset_description.json")):
        return None
    scans = {
        contrast: [
            file
            for file in matching(folder, rf"sub-[^/]+/(?:ses-[^/]+/)?anat/{_NAME}_{contrast}")
            if _entities(file).get("part", "mag") == "mag"
        ]
        for contrast in _CONTRASTS
    }
    images: list[Named] = []
    native: list[Named] = []
    for contrast in filter(scans.get, scans):
        images, spaces = scans[contrast], (*_NATIVE_SPACES, contrast)
        if native := [file for file in segmentations if _entities(file).get("space") in spaces]:
            break
    if not (images and native):
        lacking = "derivatives/**/*_dseg in the scans' own space" if images else "sub-*/anat/*_T1w"
        raise InputError(
            f"{folder.root} is a BIDS dataset with no {lacking}. Give the folder above "
            "derivatives, or set dataset.images and dataset.label_maps to patterns."
        )
    of_subject = defaultdict(list)
    for image in images:
        of_subject[image.subject].append(image)
    labels, findings = [], []
    for file in native:
        sources = _sources(file, of_subject[file.subject])
        if len(sources) > 1:
            message = f"{file.path} could belong to {sources[0].path} or {sources[1].path}."
            findings.append(Finding("error", f"{message} Name its run or session.", file.id))
        labels += [replace(file, id=source.id) for source in sources] or [file]
    if len({file.id for file in labels}) < len(labels):
        first, second = next(
            (a, b) for a in labels for b in labels if a.id == b.id and a.path < b.path
        )
        raise InputError(
            f"{first.path} and {second.path} segment the same scan. Choose by patterns, such as "
            "dataset.images: '**/anat/{id}_T1w' and dataset.label_maps: "
            "'derivatives/PIPELINE/**/{id}_dseg'."
        )
    listing = paired("BIDS", images, labels)
    listing.findings.extend(findings)
    others = {name: files for name, files in scans.items() if files is not images}
    return replace(
        listing,
        cases=[
            replace(case, contrasts=own)
            for case, own in zip(listing.cases, _beside(listing, others), strict=True)
        ],
        tables=_tables(folder.root, native[0]),
    )


def _beside(listing: Listing, scans: dict[str, list[Named]]) -> Iterator[dict[str, Path]]:
    """Each case's other contrasts: of its own name, or else the only one of its session."""
    of_session = defaultdict(list)
    for name, files in scans.items():
        for file in files:
            of_session[name, file.path.parent].append(file)
    for case in listing.cases:
        near = {name: of_session[name, case.image.parent] for name in scans}
        near = {
            name: [f for f in files if f.id == case.id] or files for name, files in near.items()
        }
        yield {name: files[0].path for name, files in near.items() if len(files) == 1}


def _entities(file: Named) -> dict[str, str]:
    return {key: value for key, _, value in (part.partition("-") for part in file.id.split("_"))}


def _sources(labels: Named, images: list[Named]) -> list[Named]:
    wanted = {pair for pair in _entities(labels).items() if pair[0] in _OF_THE_SOURCE}
    exact = [image for image in images if wanted == set(_entities(image).items())]
    return exact or [image for image in images if wanted <= set(_entities(image).items())]


def _tables(root: Path, labels: Named) -> tuple[Path, ...]:
    """BIDS's inheritance: the nearest table whose entities are all among the file's."""
    own = set(labels.id.split("_"))
    for parent in labels.path.parents[: len(labels.path.relative_to(root).parts)]:
        found = [
            path
            for path in Folder(parent).children
            if path.name.lower().endswith("dseg.tsv") and set(path.name.split("_")[:-1]) <= own
        ]
        if found:
            return (max(found, key=lambda path: len(path.name)),)
    return ()
