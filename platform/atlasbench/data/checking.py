"""Reads each file of a dataset once, to refuse a bad one before any work starts."""

from pathlib import Path
from typing import Any

import numpy as np

from atlasbench.data.cases import CheckedFile, ListedCase, Scan
from atlasbench.errors import InputError
from atlasbench.imaging.formats import file_digest, read_image, read_labels
from atlasbench.imaging.volumes import Grid, LabelMap, require_same_grid
from atlasbench.store import Entry, Store, digest

_VERSION = 1


def check_case(case: ListedCase, store: Store) -> Scan:
    try:
        image = _check_file(case.image, store, labels=False)
        label = _check_file(case.label, store, labels=True)
        mask = _check_file(case.mask, store, labels=True) if case.mask else None
        for other in filter(None, (label, mask)):
            require_same_grid(image.grid, image.path, other.grid, other.path)
        if mask and mask.fingerprint == label.fingerprint:
            raise InputError(f"the mask {mask.path} is the label map, which would give it away.")
        if mask and not mask.ids:
            raise InputError(f"the mask {mask.path} is empty. Replace it or leave it out.")
    except InputError as error:
        raise InputError(f"case '{case.id}': {error}") from error
    return Scan(case.id, case.subject, case.part, image, label, mask)


def _check_file(path: Path, store: Store, *, labels: bool) -> CheckedFile:
    key = f"check/{digest(_VERSION, file_digest(path), labels)}"
    if not store.has(key):
        volume = read_labels(path) if labels else read_image(path, allow_blank=False)
        facts: dict[str, Any] = {
            "fingerprint": volume.canonical().fingerprint(),
            "shape": volume.grid.shape,
            "affine": volume.affine.tolist(),
            "ids": [i for i in volume.ids() if i] if isinstance(volume, LabelMap) else [],
        }
        store.put(key, Entry(facts=facts))
    facts = store.facts(key)
    grid = Grid(tuple(facts["shape"]), np.array(facts["affine"]))
    return CheckedFile(path, facts["fingerprint"], grid, tuple(facts["ids"]))
