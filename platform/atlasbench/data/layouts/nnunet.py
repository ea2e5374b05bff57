"""A raw dataset of nnU-Net, version 1 or 2, with its folds if it has any."""

import json
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from atlasbench.data.cases import Finding, GivenFolds, Listing
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import matching, paired
from atlasbench.data.pairing import Named
from atlasbench.errors import InputError
from atlasbench.io.files import located, read_text

_SPLITS = "splits_final.json"


def read_nnunet(description: Path) -> Listing | None:
    """None for a Decathlon description, which lists its files and has no channel numbers."""
    content, folder = _json(description), Folder(description.parent)
    if not isinstance(content, dict):
        return None
    try:
        if "training" in content:
            listed = [entry["image"] for entry in content["training"]]
            if any(located(folder.root, image).exists() for image in listed):
                return None
        images, labels = _files(content, folder)
        if not images:
            return None
        names, findings = _names(content["labels"], description)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        if "training" in content:
            return None
        raise InputError(
            f"{description} is not an nnU-Net description ({type(error).__name__}: {error}). "
            "It needs 'labels', from name to id."
        ) from error
    listing = paired("nnU-Net", images, labels)
    listing.findings.extend(findings)
    channels = _further_channels(content, folder)
    cases = [replace(case, contrasts=channels.get(case.id, {})) for case in listing.cases]
    complete = {case.id for case in cases}
    folds = tuple(
        {case: part for case, part in fold.items() if case in complete}
        for fold in _folds(folder, {file.id for file in (*images, *labels)})
    )
    if folds and (unused := sorted(complete.difference(*folds))):
        message = f"{len(unused)} cases are in no fold of {_SPLITS}, such as '{unused[0]}'."
        listing.findings.append(Finding("warning", message))
    return replace(listing, cases=cases, label_names=names, scored="named", folds=folds)


def _json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). Fix it.") from error


def _files(content: dict[str, Any], folder: Folder) -> tuple[list[Named], list[Named]]:
    listed = content.get("dataset", {})
    if listed:
        return (
            [Named(located(folder.root, e["images"][0]), case) for case, e in listed.items()],
            [Named(located(folder.root, e["label"]), case) for case, e in listed.items()],
        )
    images = matching(folder, r"imagesTr/(?P<id>[^/]+)_0000")
    cases = {file.id for file in images}
    labels = matching(folder, r"labelsTr/(?P<id>[^/]+)")
    return images, [
        f if f.id in cases else replace(f, id=f.id.removesuffix("_0000")) for f in labels
    ]


def _further_channels(content: dict[str, Any], folder: Folder) -> dict[str, dict[str, Path]]:
    """Each case's, by their names, or by their numbers where two have one name."""
    names = content.get("channel_names") or content.get("modality") or {}
    names = (
        names if isinstance(names, dict) and len({*map(str, names.values())}) == len(names) else {}
    )
    files = [
        (case, number, located(folder.root, path))
        for case, entry in content.get("dataset", {}).items()
        for number, path in enumerate(entry["images"])
    ] or [
        (file.id[:-5], int(file.id[-4:]), file.path)
        for file in matching(folder, r"imagesTr/(?P<id>[^/]+_\d{4})")
    ]
    found: dict[str, dict[str, Path]] = {}
    for case, number, path in (each for each in files if each[1]):
        found.setdefault(case, {})[str(names.get(str(number), f"{number:04}"))] = path
    return found


def _names(labels: dict[str, Any], description: Path) -> tuple[dict[int, str], list[Finding]]:
    if all(key.isdecimal() for key in labels) and "0" in labels:
        return {int(label): str(name) for label, name in labels.items()}, []
    names, doubts = {}, []
    for name, value in labels.items():
        ids = [int(label) for label in (value if isinstance(value, list) else [value])]
        if name == "ignore":
            doubts.append(f"the label 'ignore' ({value}) counts as background, and is not skipped")
        elif len(ids) == 1:
            names[ids[0]] = name
        else:
            doubts.append(f"the region '{name}' is scored as its labels {ids}, each alone")
            names = {label: str(label) for label in ids} | names
    return names, [Finding("warning", f"{description}: {doubt}.") for doubt in doubts]


def _folds(folder: Folder, cases: set[str]) -> GivenFolds:
    """What nnU-Net calls a fold's validation cases are its test cases here."""
    root = folder.root.absolute()
    preprocessed = root.parent.parent / "nnUNet_preprocessed" / root.name / _SPLITS
    path = folder.file(_SPLITS) or preprocessed
    if not path.is_file():
        return ()
    try:
        sides = [([*map(str, fold["train"])], [*map(str, fold["val"])]) for fold in _json(path)]
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is not a list of folds, each with 'train' and 'val'.") from error
    tested = Counter(case for _, test in sides for case in set(test))
    for train, test in sides:
        for wrong, problem in (
            ({*train, *test} - cases, "is not in the dataset"),
            ({*train} & {*test}, "is on both sides of a split"),
            ({case for case in test if tested[case] > 1}, "is in 'val' of two folds"),
        ):
            if wrong:
                raise InputError(f"{path}: the case '{min(wrong)}' {problem}. Fix the folds.")
    return tuple(
        dict.fromkeys(train, "train") | dict.fromkeys(test, "test") for train, test in sides
    )
