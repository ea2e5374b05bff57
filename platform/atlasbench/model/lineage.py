"""Which scans a model has learnt from, and the model that a training starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, StringConstraints

from atlasbench.data.cases import Scan
from atlasbench.data.checks.same_people import are_among, kept_detail
from atlasbench.data.checks.spreading import on_all_cores
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fingerprints import detail_in, miniature
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.job import Worker
from atlasbench.stages.prepare.scans import PrepareImage, stored_image
from atlasbench.store import Entry, Store, digest
from atlasbench.store.facts import TypicalScanFacts
from atlasbench_registry import Floats

Key = Annotated[str, StringConstraints(pattern=r"^\w+/\w+$")]


class Lineage(BaseModel):
    """What a model has learnt from, through any chain of fine-tunings.

    `hashes` tell copies of its scans and label maps. `anatomies` are store entries that tell their
    people in other scans too. Those of its own `prepared` scans are made only when it is exported
    or started from. Unless it `is_whole`, the model may have learnt from others.
    """

    hashes: list[str] = []
    anatomies: list[Key] = []
    prepared: list[Key] = []
    is_whole: bool = False

    def has(self, scan: Scan) -> bool:
        return scan.image.fingerprint in self.hashes or scan.label.fingerprint in self.hashes

    def after(self, start: "Lineage") -> "Lineage":
        return Lineage(
            hashes=sorted({*self.hashes, *start.hashes}),
            anatomies=sorted({*self.anatomies, *start.anatomies}),
            prepared=self.prepared,
            is_whole=self.is_whole and start.is_whole,
        )

    def within(self, store: Store) -> "Lineage":
        """Without the anatomies that the store has lost."""
        kept = [key for key in self.anatomies if store.has(key)]
        is_whole = self.is_whole and kept == self.anatomies
        return self.model_copy(update={"anatomies": kept, "is_whole": is_whole})

    def with_own_anatomies(self, typical: str | None, store: Store) -> "Lineage":
        """Of those of its prepared scans that the store has."""
        found, added = [key for key in self.prepared if typical and store.has(key)], []
        if typical and found:
            added.append(key := f"check/{digest('anatomies', typical, found)}")
            if not store.has(key):
                store.put(key, _anatomies(typical, found, store))
        own = Lineage(anatomies=added, is_whole=found == self.prepared)
        return own.after(self)


class Start(BaseModel):
    """What `training.start_from` named. `weights` is a store key, and `title` holds no path."""

    title: str
    method: str
    params: dict[str, Any]
    class_names: tuple[str, ...]
    weights: str
    lineage: Lineage


Starts = Mapping[str, Start]
"""By what `training.start_from` says."""


def among_anatomies(key: str, scans: Sequence[Scan], store: Store) -> list[bool]:
    """For each scan, whether it is of a person whom one of a lineage's `anatomies` holds."""
    details = on_all_cores(partial(_detail, key, store), scans)
    return are_among(store.get(key).arrays["details"], np.stack(details))


def _anatomies(typical: str, prepared: Sequence[str], store: Store) -> Entry:
    """Each scan's detail, and the typical scan to align by, which is a mean and no one person."""
    mean, reference = store.get(typical), miniature(stored_image(store, typical))
    details = [detail_in(reference, miniature(stored_image(store, key))) for key in prepared]
    return Entry({**mean.arrays, "details": np.stack(details)}, {"shows": mean.facts["shows"]})


def _detail(key: str, store: Store, scan: Scan) -> Floats:
    """Of the scan as that model would have seen it, with a skull or without."""
    shown = store.facts(key, TypicalScanFacts)["shows"]
    job = PrepareImage(scan.image, None if shown == "head" else scan.mask, PrepareSpec())
    job = replace(job, guide=key) if job.is_unlike(shown) else job

    def find() -> Floats:
        arrays = job.compute(Worker(store)).arrays
        small = miniature(Image(arrays["image"], arrays["affine"]))
        return detail_in(miniature(stored_image(store, key)), small)

    return kept_detail(store, (key, job.key), find)
