"""Makes the second copy of each atlas for `atlases.mirror`."""

from dataclasses import dataclass

import numpy as np

from atlasbench.imaging.classes import to_classes, to_ids
from atlasbench.registration.engines import ENGINES
from atlasbench.registration.symmetry import find_twins, mirrored, overlaps_with_mirror
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry

TWIN_SCANS = 6


@dataclass(frozen=True)
class FindTwins(Job):
    """Pairs left and right labels. `scans` are the store keys of images and of their labels."""

    stage = "select"
    scans: tuple[tuple[str, str], ...]
    scored: tuple[int, ...]

    def inputs(self) -> object:
        return self.scans, self.scored, ENGINES["fast"].version

    def compute(self, worker: Worker) -> Entry:
        store = worker.store
        overlaps = [
            overlaps_with_mirror(stored_image(store, image), store.get(labels).arrays["labels"])
            for image, labels in self.scans
        ]
        ids, opposite = np.array([(0, 0), *sorted(find_twins(overlaps, self.scored).items())]).T
        return Entry({"ids": ids, "twins": opposite})

    def __str__(self) -> str:
        return "pairing left and right labels"


@dataclass(frozen=True)
class MirrorAtlas(Job):
    """One entry with an atlas's mirrored image and labels. A label with no twin is left out."""

    stage = "select"
    atlas_id: str
    image: str
    labels: str
    twins: str

    def inputs(self) -> object:
        return self.image, self.labels, self.twins

    def compute(self, worker: Worker) -> Entry:
        store = worker.store
        image, pairs = mirrored(stored_image(store, self.image)), store.get(self.twins).arrays
        own = store.get(self.labels).arrays["labels"]
        classes = to_classes(np.ascontiguousarray(own[::-1]), pairs["ids"].tolist())
        labels = to_ids(classes, pairs["twins"].tolist())
        return Entry({"image": image.array, "affine": image.affine, "labels": labels})

    def __str__(self) -> str:
        return f"mirroring {self.atlas_id}"
