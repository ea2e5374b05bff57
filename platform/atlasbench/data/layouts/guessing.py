"""Folders that describe themselves by their names alone. Where two readings fit, none is taken."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from atlasbench.data.cases import Finding, Listing
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import ANY_FOLDERS, matching, paired
from atlasbench.data.pairing import Named
from atlasbench.errors import InputError

_IMAGE = r"(?:image|img|scan|volume|vol|mri?|t1w?|t2w?|flair|anat|raw|brain|orig|dicom|dcm)s?"
LABEL_WORD = (
    r"(?:label(?:_?map)?|lbl|[ad]?seg|segmentation|glm|gt|truth|annotation|\d+labels[^/]*)s?"
)
MASK_WORD = r"(?:brain_?)?masks?"
_JOIN = r"[-_. ]"
_MEND = "Set dataset.images and dataset.label_maps to patterns such as {id}_T1.nii.gz."


def read_parallel_folders(folder: Folder) -> Listing | None:
    """`images/a.nii` and `labels/a.nii`, perhaps below or above `train/` and `test/`."""

    def within(word: str) -> list[Named]:
        files = matching(folder, rf"{ANY_FOLDERS}{word}(?:tr)?/{ANY_FOLDERS}(?P<id>[^/]+)")
        kinds = {name for file in files for name in _folders_called(word, folder.root, file.path)}
        if len(kinds) > 1:
            raise InputError(f"{folder.root} has both {' and '.join(sorted(kinds))}. {_MEND}")
        return files

    # With no other labels, `masks` are the labels. Beside labels, their meaning is not known.
    if not (labels := within(LABEL_WORD) or within(MASK_WORD)):
        return None
    label_paths = {file.path for file in labels}
    if not (images := [file for file in within(_IMAGE) if file.path not in label_paths]):
        return None
    if not {file.id for file in images} & {file.id for file in labels}:
        images = _without(images, f"(?:{_IMAGE}|0000|ss)")
        labels = _without(labels, f"(?:{LABEL_WORD}|{MASK_WORD})")
    return finished(folder, "parallel folders", images, labels)


def read_by_suffixes(folder: Folder) -> Listing | None:
    """`a_T1.nii` and `a_seg.nii`, `a/t1.nii` and `a/seg.nii`, or those in `a/anat/`."""
    forms = (("[^/]+?", _JOIN, 1), ("[^/]+", "/", 2), ("[^/]+", "/", 3))
    for word in (LABEL_WORD, MASK_WORD):
        readings = [
            (labels, join, depth)
            for start, join, depth in forms
            for name in [rf"(?P<id>{start}){join}{'[^/]+/' * (depth - 2)}{word}(?:\.seg)?"]
            if (labels := matching(folder, ANY_FOLDERS + name))
        ]
        # A name that all cases share is no id.
        telling = [each for each in readings if len({file.id for file in each[0]}) > 1]
        for reading in (telling or readings)[:1]:
            return _by_endings(folder, *reading)
    return None


def _by_endings(folder: Folder, labels: list[Named], join: str, depth: int) -> Listing | None:
    label_paths, ids = {file.path for file in labels}, {file.id for file in labels}
    endings: defaultdict[str, int] = defaultdict(int)
    for relative, path in folder.volumes:
        name = "/".join(folder.names_of(relative)[0].split("/")[-depth:])
        cuts = [len(name), *(cut.start() for cut in re.finditer(join, name))]
        ending = next((name[cut:] for cut in sorted(cuts)[::-1] if name[:cut] in ids), None)
        if ending is not None and path not in label_paths:
            endings[ending.lower()] += 1
    choices = sorted(ending for ending in endings if not re.fullmatch(f".{MASK_WORD}", ending))
    if not choices:
        return None
    if len(choices) > 1:
        shown = " or ".join(f"{{id}}{ending}" for ending in choices[:4])
        raise InputError(f"the images of {folder.root} could be {shown}. {_MEND}")
    found = matching(folder, rf"{ANY_FOLDERS}(?P<id>[^/]+){re.escape(choices[0])}")
    images = [
        file
        for file in found
        if file.path not in label_paths and not re.fullmatch(f"(?i).+{_JOIN}{MASK_WORD}", file.id)
    ]
    return finished(folder, f"patterns, with images {{id}}{choices[0]}", images, labels)


def _folders_called(word: str, root: Path, path: Path) -> list[str]:
    names = path.relative_to(root).parts[:-1]
    return [name for name in names if re.fullmatch(f"{word}(?:tr)?", name, re.IGNORECASE)][:1]


def _without(files: list[Named], word: str) -> list[Named]:
    around = re.compile(rf"(?i)^{word}(?:{_JOIN}|(?=\d))|{_JOIN}{word}$")
    return [replace(file, id=around.sub("", file.id)) for file in files]


def finished(folder: Folder, layout: str, images: list[Named], labels: list[Named]) -> Listing:
    listing = paired(layout, images, labels)
    used = {file.path for file in (*images, *labels)}
    if unused := [path for _, path in folder.volumes if path not in used]:
        message = f"{len(unused)} volumes fit no case and are not used, such as {unused[0]}."
        listing.findings.append(Finding("warning", message))
    return replace(listing, tables=folder.label_tables())
