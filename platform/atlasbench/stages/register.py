"""Warps one atlas onto one target."""

from dataclasses import dataclass

import numpy as np

from atlasbench.registration.engines import ENGINES
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare import stored_image
from atlasbench.store import Entry
from atlasbench.versions import library_version


@dataclass(frozen=True)
class Register(Job):
    """`target`, `atlas` and `labels` are the store keys of prepared volumes."""

    stage = "register"
    target_id: str
    atlas_id: str
    target: str
    atlas: str
    labels: str
    registration: str
    seed: int

    def inputs(self) -> object:
        engine = ENGINES[self.registration]
        versions = engine.version, [library_version(name) for name in engine.libraries]
        return self.target, self.atlas, self.labels, self.registration, versions, self.seed

    def compute(self, worker: Worker) -> Entry:
        target, atlas = (stored_image(worker.store, key) for key in (self.target, self.atlas))
        transform = ENGINES[self.registration].register(target, atlas, self.seed)
        labels = worker.store.get(self.labels).arrays["labels"]
        # Normalised intensities lose nothing that matters at half the disk.
        image = transform.pull_values(atlas.array).astype(np.float16)
        return Entry({"image": image, "labels": transform.pull_labels(labels)})

    def __str__(self) -> str:
        return f"registering {self.atlas_id} onto {self.target_id}"
