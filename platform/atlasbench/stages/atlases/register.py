"""Warps atlases onto targets, directly or through a template."""

from dataclasses import dataclass

import numpy as np

from atlasbench.imaging.resampling import Transform
from atlasbench.registration.engines import ENGINES, Pair, align_pair
from atlasbench.registration.fast.contrast import target_like_atlas
from atlasbench.registration.fast.engine import refine
from atlasbench.stages.atlases.recent_scans import recent_atlas, recent_target
from atlasbench.stages.atlases.warped import warped_atlas
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Entry, Store


@dataclass(frozen=True)
class Registration(Job):
    """A job that registers an atlas onto a target.

    `target` and `atlas` are the store keys of prepared images.
    """

    stage = "register"
    target_id: str
    atlas_id: str
    target: str
    atlas: str
    engine: str
    retry: bool
    seed: int
    least_similarity: float | None

    @property
    def uses_gpu(self) -> bool:
        return ENGINES[self.engine].is_fast

    @property
    def is_thread_safe(self) -> bool:
        return ENGINES[self.engine].library is None

    def inputs(self) -> object:
        version = ENGINES[self.engine].version
        return (
            self.target,
            self.atlas,
            self.engine,
            version,
            self.retry,
            self.seed,
            self.least_similarity,
        )

    def pair(self, worker: Worker) -> Pair:
        target, atlas = (stored_image(worker.store, key) for key in (self.target, self.atlas))
        return Pair(target, atlas, self.seed, worker.gpu, self.least_similarity)

    def __str__(self) -> str:
        return f"registering {self.atlas_id} onto {self.target_id}"


@dataclass(frozen=True)
class FindTransform(Registration):
    """Keeps the transform itself: an alignment with a template, or one leg through it."""

    def compute(self, worker: Worker) -> Entry:
        alignment = align_pair(self.pair(worker), self.engine, retry=self.retry)
        transform = alignment.transform
        arrays = {"shape": np.array(transform.shape), "matrix": transform.matrix}
        if transform.displacement is not None:
            arrays["displacement"] = transform.displacement.astype(np.float16)
        return Entry(arrays, alignment.facts())


@dataclass(frozen=True)
class Register(Registration):
    """Keeps the atlas's warped image and `labels`.

    `legs` are the keys of the transforms from target to template and from template to atlas. If
    given, they are composed and refined for `refine` steps, in place of a registration.
    """

    version = 3
    packs_its_arrays = True
    labels: str
    legs: tuple[str, str] | None = None
    refine: int = 0
    thick: bool = False

    def inputs(self) -> object:
        return super().inputs(), self.labels, self.legs, self.refine, self.thick

    def compute(self, worker: Worker) -> Entry:
        store, engine, composed = worker.store, ENGINES[self.engine], None
        if engine.is_fast and not self.legs:
            target, box = recent_target(store, self.target)
            atlas, labels = recent_atlas(store, self.atlas, self.labels)
            pair = Pair(target, atlas, self.seed, worker.gpu, self.least_similarity, self.thick)
            corner = [side.start for side in box]
        else:
            pair, corner, labels = (
                self.pair(worker),
                [0] * 3,
                store.get(self.labels).arrays["labels"],
            )
        if self.legs:
            first, second = (_stored_transform(store, key) for key in self.legs)
            composed = first.then(second)
            if self.refine:
                target = pair.target
                if engine.cross_contrast:
                    target = target_like_atlas(target, pair.atlas, composed)
                steps = self.refine // 2, self.refine
                composed = refine(target, pair.atlas, composed, steps, gpu=pair.gpu)
        alignment = align_pair(pair, self.engine, retry=self.retry, attempt=composed)
        given = alignment.transform, alignment.source, labels, corner
        return Entry(warped_atlas(*given, packed=not store.is_in_memory), alignment.facts())


def _stored_transform(store: Store, key: str) -> Transform:
    arrays = store.get(key).arrays
    field = arrays["displacement"].astype(np.float32) if "displacement" in arrays else None
    return Transform(tuple(arrays["shape"].tolist()), arrays["matrix"], field)
