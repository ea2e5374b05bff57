"""Reads each file of a case once, to refuse a bad one before any work starts."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from atlasbench.data.cases import CheckedFile, Finding, ListedCase, Scan
from atlasbench.data.label_maps import Merge, Structures, read_label_map
from atlasbench.data.plausibility import Measures, measure
from atlasbench.errors import InputError, warn
from atlasbench.imaging.formats import file_digest, read_image
from atlasbench.imaging.volumes import Grid, Image, LabelMap, require_same_grid
from atlasbench.store import Entry, Store, digest
from atlasbench.store.entries import Facts
from atlasbench.store.facts import FileFacts

_VERSION = 2


@dataclass(frozen=True)
class Examined:
    """The result of checking one case.

    A case with errors has no `scan` and no `measures`.
    """

    findings: list[Finding]
    scan: Scan | None = None
    measures: Measures | None = None


def examine_case(case: ListedCase, store: Store | None, merge: Merge = ()) -> Examined:
    """What is found is remembered in `store`, under a hash of the files."""
    readings = [_Reading(case.image), _Reading(case.label, True, case.structures, merge)]
    readings += [_Reading(case.mask, True)] if case.mask else []
    findings, files = [], []
    for reading in readings:
        try:
            file, doubts = reading.check(store)
            findings += [Finding("warning", f"{file.path} {doubt}.", case.id) for doubt in doubts]
            files.append(file)
        except InputError as error:
            findings.append(Finding("error", str(error), case.id))
    if len(files) < len(readings):
        return Examined(findings)
    image, label, *masks = files
    if problems := _mismatches(image, label, masks):
        return Examined(findings + [Finding("error", problem, case.id) for problem in problems])
    measures = _remembered(
        store,
        (image.fingerprint, label.fingerprint),
        lambda: asdict(measure(*(reading.volume.canonical() for reading in readings[:2]))),
    )
    for mask in masks:
        inputs = mask.fingerprint, label.fingerprint, "outline"
        if _remembered(store, inputs, lambda: _compare_outlines(*readings[1:]))["same"]:
            message = f"the mask {mask.path} is the outline of the labels, and gives it away."
            findings.append(Finding("warning", message, case.id))
    scan = Scan(case.id, case.subject, case.part, image, label, masks[0] if masks else None)
    return Examined(findings, scan, Measures(**measures))


def check_case(case: ListedCase, store: Store) -> Scan:
    examined = examine_case(case, store)
    if examined.scan is None:
        raise InputError(next(str(found) for found in examined.findings if found.level == "error"))
    return examined.scan


def check_scan(path: Path, mask: Path | None = None) -> tuple[list[CheckedFile], list[str]]:
    """An image that has no labels, then its mask if any, and the warnings about them."""
    readings = [_Reading(path), *([_Reading(mask, True)] if mask else [])]
    checked = [reading.check(None) for reading in readings]
    files = [file for file, _ in checked]
    if problems := _mismatches(files[0], None, files[1:]):
        raise InputError(problems[0])
    return files, [f"{file.path} {doubt}." for file, doubts in checked for doubt in doubts]


def check_labels(path: Path, store: Store) -> CheckedFile:
    file, doubts = _Reading(path, True).check(store)
    for doubt in doubts:
        warn(f"{path} {doubt}.")
    return file


def _mismatches(
    image: CheckedFile, label: CheckedFile | None, masks: list[CheckedFile]
) -> list[str]:
    problems = []
    for other in filter(None, (label, *masks)):
        try:
            require_same_grid(image.grid, image.path, other.grid, other.path)
        except InputError as error:
            problems.append(str(error))
    if label and image.path.resolve() == label.path.resolve():
        problems.append(f"{image.path} is both the image and the label map. Mend the listing.")
    for mask in masks:
        if label and (mask.fingerprint == label.fingerprint or mask.path == label.path):
            problems.append(f"the mask {mask.path} is the label map, which would give it away.")
        if not mask.ids:
            problems.append(f"the mask {mask.path} is empty. Replace it or leave it out.")
    return problems


class _Reading:
    def __init__(
        self, path: Path, labels: bool = False, structures: Structures = (), merge: Merge = ()
    ) -> None:
        self._path, self._labels, self._structures, self._merge = path, labels, structures, merge
        self._doubts: list[str] = []

    @cached_property
    def volume(self) -> Image | LabelMap:
        if self._labels:
            return read_label_map(self._path, self._structures, self._merge, self._doubts.append)
        return read_image(self._path, allow_blank=False, on_doubt=self._doubts.append)

    def check(self, store: Store | None) -> tuple[CheckedFile, list[str]]:
        parts = self._structures or ((0, self._path),)
        contents = store and [(label, file_digest(path)) for label, path in parts]
        facts = _remembered(store, (contents, self._labels, self._merge), self._facts)
        grid = Grid(tuple(facts["shape"]), np.array(facts["affine"]))
        file = CheckedFile(self._path, facts["fingerprint"], grid, tuple(facts["ids"]))
        return replace(file, structures=self._structures, merge=self._merge), facts["doubts"]

    def _facts(self) -> FileFacts:
        volume = self.volume
        return {
            "fingerprint": volume.canonical().fingerprint(),
            "shape": volume.grid.shape,
            "affine": volume.affine.tolist(),
            "ids": [i for i in volume.ids() if i] if isinstance(volume, LabelMap) else [],
            "doubts": list(dict.fromkeys(self._doubts)),
        }


def _compare_outlines(*readings: _Reading) -> dict[str, Any]:
    first, second = (reading.volume.canonical().array > 0 for reading in readings)
    return {"same": np.array_equal(first, second)}


def _remembered(store: Store | None, inputs: object, find: Callable[[], Facts]) -> Facts:
    if store is None:
        return find()
    key = f"check/{digest(_VERSION, inputs)}"
    if stored := store.facts_if_stored(key, dict):
        return cast(Facts, stored)
    store.put(key, Entry(facts=(found := find())))
    return found
