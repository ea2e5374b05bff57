"""Reads each file of a case once, to refuse a bad one before any work starts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from atlasbench.data.cases import CheckedFile, Finding, ListedCase, Scan
from atlasbench.data.checks.plausibility import Measures, measure
from atlasbench.data.labels.maps import Merge, Structures, read_label_map
from atlasbench.data.sources import with_copy
from atlasbench.errors import InputError, warn
from atlasbench.imaging.appearance import (
    has_noisy_background,
    what_it_shows,
)
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import file_digest, read_image
from atlasbench.imaging.label_fit import label_fit
from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid, Image, LabelMap, require_same_grid
from atlasbench.store import Entry, Store, digest
from atlasbench.store.entries import Facts
from atlasbench.store.facts import FileFacts

_VERSION = 5
_LEAST_CONTRAST_OVERLAP = 0.3


@dataclass(frozen=True)
class Examined:
    """The result of checking one case.

    A case with errors has no `scan` and no `measures`.
    """

    findings: list[Finding]
    scan: Scan | None = None
    measures: Measures | None = None


def examine_case(
    case: ListedCase, store: Store | None, merge: Merge = (), *, drop_specks: bool = False
) -> Examined:
    """What is found is remembered in `store`, under a hash of the files."""
    readings = [
        _Reading(case.image),
        _Reading(case.label, True, case.structures, merge, drop_specks),
    ]
    readings += [_Reading(case.mask, True)] if case.mask else []
    readings += map(_Reading, case.contrasts.values())
    findings: list[Finding] = []
    files: list[CheckedFile] = []
    for reading in readings:
        try:
            reading.within = files[0].grid if files else None
            file, doubts = reading.check(store)
            findings += [Finding("warning", f"{file.path} {doubt}.", case.id) for doubt in doubts]
            files.append(file)
        except InputError as error:
            findings.append(Finding("error", str(error), case.id))
    if len(files) < len(readings):
        return Examined(findings)
    image, label, *others = files
    masks, contrasts = others[: bool(case.mask)], others[bool(case.mask) :]
    if problems := _mismatches(image, label, masks) + _misplaced(image, contrasts):
        return Examined(findings + [Finding("error", problem, case.id) for problem in problems])
    measures = _remembered(
        store,
        (image.fingerprint, label.fingerprint),
        lambda: asdict(measure(*(reading.ordered for reading in readings[:2]))),
    )
    for mask in masks:
        inputs = mask.fingerprint, label.fingerprint, "outline"
        if _remembered(store, inputs, lambda: _compare_outlines(*readings[1:3]))["same"]:
            message = f"the mask {mask.path} is the outline of the labels, so it leaks them."
            findings.append(Finding("warning", message, case.id, "leaking mask"))
    for file in (file for file in contrasts if file.fingerprint == image.fingerprint):
        findings.append(Finding("warning", f"{file.path} is {image.path} again.", case.id))
    named = dict(zip(case.contrasts, contrasts, strict=True))
    own = image, label, masks[0] if masks else None, named
    scan = Scan(case.id, case.subject, case.part, *own, measures["label_fit"])
    return Examined(findings, scan, Measures(**measures))


def with_fit_of(scored: Sequence[int], store: Store | None, scan: Scan) -> Scan:
    """Its `label_fit` by the `scored` labels alone, since a model draws no others."""
    label, ids = scan.label, sorted({0, *scored})

    def find() -> dict[str, float]:
        image = _Reading(scan.image.path).ordered
        how = label.structures, label.merge, label.drop_specks, scan.image.grid
        classes = to_classes(_Reading(label.path, True, *how).ordered.array, ids)
        assert isinstance(image, Image)
        return {"fit": round(label_fit(image, LabelMap(classes, image.affine)), 3)}

    inputs = scan.image.fingerprint, label.fingerprint, "fit", ids
    return replace(scan, label_fit=_remembered(store, inputs, find)["fit"])


def check_scan(
    path: Path,
    mask: Path | None = None,
    contrasts: Iterable[Path] = (),
    copies: Store | None = None,
    memory: Store | None = None,
) -> tuple[list[CheckedFile], list[str]]:
    """An image that has no labels, its mask if any, its contrasts, and the warnings about them.

    With a store for `copies`, the files need not be read again. `memory` keeps what is found.
    """

    def check(reading: _Reading) -> tuple[CheckedFile, list[str]]:
        file, doubts = reading.check(memory)
        return (with_copy(file, reading.ordered, copies) if copies else file), doubts

    checked = [check(_Reading(path))]
    if mask:
        checked.append(check(_Reading(mask, True, within=checked[0][0].grid)))
    checked += [check(_Reading(each)) for each in contrasts]
    image, *others = files = [file for file, _ in checked]
    masks, further = others[: bool(mask)], others[bool(mask) :]
    if problems := _mismatches(image, None, masks) + _misplaced(image, further):
        raise InputError(problems[0])
    return files, [f"{file.path} {doubt}." for file, doubts in checked for doubt in doubts]


def check_labels(path: Path, store: Store | None, merge: Merge = ()) -> CheckedFile:
    file, doubts = _Reading(path, True, merge=merge).check(store)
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
        problems.append(f"{image.path} is both the image and the label map. Fix the listing.")
    for mask in masks:
        if label and (mask.fingerprint == label.fingerprint or mask.path == label.path):
            problems.append(f"the mask {mask.path} is the label map, which would leak the labels.")
        if not mask.ids:
            problems.append(f"the mask {mask.path} is empty. Replace it or leave it out.")
    return problems


def _misplaced(image: CheckedFile, contrasts: list[CheckedFile]) -> list[str]:
    problems = []
    for file in contrasts:
        transform = Transform.between(image.grid, file.grid).every(4)
        if (share := transform.covered(file.grid.shape).mean()) < _LEAST_CONTRAST_OVERLAP:
            problems.append(
                f"by their headers, {file.path} covers only {share:.0%} of {image.path}. "
                "Register it onto that scan first."
            )
    return problems


@dataclass
class _Reading:
    path: Path
    is_labels: bool = False
    structures: Structures = ()
    merge: Merge = ()
    drop_specks: bool = False
    within: Grid | None = None
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def volume(self) -> Image | LabelMap:
        if not self.is_labels:
            return read_image(self.path, allow_blank=False, on_doubt=self.doubts.append)
        parts = self.path, self.structures, self.merge, self.doubts.append
        return read_label_map(*parts, within=self.within, drop_specks=self.drop_specks)

    @cached_property
    def ordered(self) -> Image | LabelMap:
        return self.volume.canonical()

    def check(self, store: Store | None) -> tuple[CheckedFile, list[str]]:
        parts = self.structures or ((0, self.path),)
        contents = store and [(label, file_digest(path)) for label, path in parts]
        within = self.is_labels and self.within and (self.within.shape, self.within.affine.tolist())
        inputs = contents, self.is_labels, self.merge, self.drop_specks, within
        facts = _remembered(store, inputs, self._facts)
        file = CheckedFile(
            self.path,
            facts["fingerprint"],
            Grid(tuple(facts["shape"]), np.array(facts["affine"])),
            tuple(facts["ids"]),
            structures=self.structures,
            merge=self.merge,
            drop_specks=self.drop_specks,
            sizes=tuple(facts["sizes"]),
            shows=facts["shows"],
            noisy=facts["noisy"],
        )
        return file, facts["doubts"]

    def _facts(self) -> FileFacts:
        volume, ordered = self.volume, self.ordered
        facts = FileFacts(
            fingerprint=ordered.fingerprint(),
            shape=volume.grid.shape,
            affine=volume.affine.tolist(),
            ids=[],
            sizes=[],
            shows="",
            noisy=False,
            doubts=list(dict.fromkeys(self.doubts)),
        )
        if isinstance(ordered, LabelMap):
            ids, sizes = np.unique(ordered.array[ordered.array > 0], return_counts=True)
            facts["ids"], facts["sizes"] = ids.tolist(), sizes.tolist()
        else:
            facts["shows"], facts["noisy"] = what_it_shows(ordered), has_noisy_background(ordered)
        return facts


def _compare_outlines(*readings: _Reading) -> dict[str, Any]:
    first, second = (reading.ordered.array > 0 for reading in readings)
    return {"same": np.array_equal(first, second)}


def _remembered(store: Store | None, inputs: object, find: Callable[[], Facts]) -> Facts:
    if store is None:
        return find()
    key = f"check/{digest(_VERSION, inputs)}"
    if stored := store.facts_if_stored(key, dict):
        return cast(Facts, stored)
    store.put(key, Entry(facts=(found := find())))
    return found
