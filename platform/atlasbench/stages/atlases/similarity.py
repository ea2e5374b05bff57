"""Ranks atlases by their likeness to a target, with one affine registration a scan."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.engines import ENGINES, Pair, align_pair
from atlasbench.registration.quality import correlation
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry, Store
from atlasbench.store.facts import RankingFacts
from atlasbench_registry import Floats

_THUMBNAIL_SIDE = 40


@dataclass(frozen=True)
class Thumbnail(Job):
    """A scan aligned affinely with the template, at about 40 voxels a side."""

    stage = "select"
    case_id: str
    image: str
    template: str
    engine: str = "fast-affine"

    def inputs(self) -> object:
        return self.image, self.template, self.engine, ENGINES[self.engine].version

    def compute(self, worker: Worker) -> Entry:
        template, image = (stored_image(worker.store, key) for key in (self.template, self.image))
        aligned = Image(align_pair(Pair(template, image), self.engine).image, template.affine)
        shrink = max(1, template.array.size ** (1 / 3) / _THUMBNAIL_SIDE)
        grid = template.grid.with_spacing(tuple(shrink * mm for mm in template.grid.spacing))
        return Entry({"voxels": resample_image(aligned, grid).array.ravel()})

    def __str__(self) -> str:
        return f"aligning {self.case_id} with the template"


@dataclass(frozen=True)
class RankAtlases(Job):
    """Orders a target's atlases by similarity.

    `target` and each of `candidates`, after its id, are the store keys of thumbnails.
    """

    stage = "select"
    case_id: str
    target: str
    candidates: tuple[tuple[str, str], ...]

    def inputs(self) -> object:
        return self.target, self.candidates

    def compute(self, worker: Worker) -> Entry:
        own = _voxels(worker.store, self.target)
        likeness = [correlation(own, _voxels(worker.store, k)) for _, k in self.candidates]
        order = np.argsort(np.negative(likeness), kind="stable")
        return Entry(facts=RankingFacts(order=[self.candidates[index][0] for index in order]))

    def __str__(self) -> str:
        return f"ranking the atlases for {self.case_id}"


@lru_cache(maxsize=512)
def _voxels(store: Store, thumbnail: str) -> Floats:
    """Every target compares itself with the same thumbnails."""
    return store.get(thumbnail).arrays["voxels"]
