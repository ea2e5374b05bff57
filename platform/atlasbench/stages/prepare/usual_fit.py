"""How well the training scans fit one another, by which each registration is judged."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high

from atlasbench.registration.engines import ENGINES, Pair, align_pair
from atlasbench.registration.quality import least_similarity
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry
from atlasbench.store.facts import FitFacts


@dataclass(frozen=True)
class MeasureUsualFit(Job):
    """Aligns each of the prepared `images` affinely with the next."""

    stage = "prepare"
    images: tuple[str, ...]

    def inputs(self) -> object:
        return self.images, ENGINES["fast-affine"].version

    def compute(self, worker: Worker) -> Entry:
        pairs = pairwise(stored_image(worker.store, key) for key in self.images)
        fits = (align_pair(Pair(*pair), "fast-affine", retry=False).quality for pair in pairs)
        usual = median_high(fit.affine_similarity for fit in fits)
        return Entry(facts=FitFacts(least_similarity=least_similarity(usual)))

    def __str__(self) -> str:
        return "measuring how well the training scans fit one another"
