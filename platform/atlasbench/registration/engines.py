"""The registrations that a spec can name, and the retry of one that fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.io.versions import library_version
from atlasbench.registration.ants_engine import register_with_ants
from atlasbench.registration.demons import register_with_demons
from atlasbench.registration.fast.contrast import (
    atlas_like_target,
    register_across_contrasts,
    target_like_atlas,
)
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.quality import Quality, assess
from atlasbench.spec.keys import Registration
from atlasbench.store.facts import RegistrationFacts
from atlasbench_registry import Floats

# Raise them whenever a change to this package changes a transform. Every engine retries with ours.
_AFFINE_VERSION = 1
_DEFORMABLE_VERSION = 3


@dataclass(frozen=True)
class Pair:
    """Two normalised images. `least_similarity` is what their dataset's other pairs set.

    A target that was taken in `thick` slices has too little detail for the finest level of `fast`.
    """

    target: Image
    atlas: Image
    seed: int = 0
    gpu: bool = False
    least_similarity: float | None = None
    thick: bool = False


@dataclass(frozen=True)
class Engine:
    """One way to register a pair.

    `affine` is the engine for methods that ask for affine alignment only. An engine without a
    `library` is our own.
    """

    register: Callable[[Pair], Transform]
    affine: Registration
    library: str | None = None
    cross_contrast: bool = False

    @property
    def is_deformable(self) -> bool:
        return ENGINES[self.affine] is not self

    @property
    def is_fast(self) -> bool:
        """Whether it takes our own deformable steps."""
        return self.is_deformable and self.library is None

    @property
    def draws(self) -> bool:
        """Whether its result depends on the seed."""
        return self.library == "antspyx"

    @property
    def version(self) -> tuple[int, str | None]:
        own = _DEFORMABLE_VERSION if self.is_deformable else _AFFINE_VERSION
        return own, self.library and library_version(self.library)


def _register_ours(
    pair: Pair, deformable: bool, cross_contrast: bool, wide: bool = False
) -> Transform:
    register = (
        register_across_contrasts if cross_contrast else partial(register_fast, rough=pair.thick)
    )
    return register(pair.target, pair.atlas, deformable=deformable, wide=wide, gpu=pair.gpu)


def _ours(affine: Registration, *, deformable: bool, cross_contrast: bool) -> Engine:
    return Engine(
        lambda p: _register_ours(p, deformable, cross_contrast), affine, None, cross_contrast
    )


ENGINES: dict[str, Engine] = {
    "fast": _ours("fast-affine", deformable=True, cross_contrast=False),
    "fast-affine": _ours("fast-affine", deformable=False, cross_contrast=False),
    "cross-contrast": _ours("cross-contrast-affine", deformable=True, cross_contrast=True),
    "cross-contrast-affine": _ours("cross-contrast-affine", deformable=False, cross_contrast=True),
    "demons": Engine(lambda p: register_with_demons(p.target, p.atlas), "fast-affine", "simpleitk"),
    "ants-syn": Engine(
        lambda p: register_with_ants(p.target, p.atlas, p.seed, deformable=True),
        "ants-affine",
        "antspyx",
    ),
    "ants-affine": Engine(
        lambda p: register_with_ants(p.target, p.atlas, p.seed, deformable=False),
        "ants-affine",
        "antspyx",
    ),
}


@dataclass(frozen=True)
class Alignment:
    """The result of a registration.

    `source` is the atlas before it is warped. `retried` says what was wrong with the first attempt.
    """

    transform: Transform
    source: Image
    quality: Quality
    retried: str = ""

    @classmethod
    def of(cls, pair: Pair, transform: Transform, cross_contrast: bool = False) -> "Alignment":
        """Across contrasts, it is judged in the atlas's, and `source` gets the target's."""
        target, atlas, source = pair.target, pair.atlas, pair.atlas
        if cross_contrast:
            source = atlas_like_target(target, atlas, transform)
            target = target_like_atlas(target, atlas, transform)
        return cls(transform, source, assess(target, atlas, transform, pair.least_similarity))

    @cached_property
    def image(self) -> Floats:
        """The warped atlas."""
        return self.transform.pull_values(self.source.array)

    def facts(self) -> RegistrationFacts:
        quality = self.quality
        return RegistrationFacts(
            similarity=quality.similarity,
            affine_similarity=quality.affine_similarity,
            overlap=quality.overlap,
            folding=quality.folding,
            stretch=quality.stretch,
            retried=self.retried,
            problem=quality.problem,
        )


def align_pair(
    pair: Pair, registration: str, *, retry: bool = True, attempt: Transform | None = None
) -> Alignment:
    """Register a pair, unless `attempt` already did. A failure is retried by a wide search."""
    engine, first = ENGINES[registration], None
    try:
        first = Alignment.of(pair, attempt or engine.register(pair), engine.cross_contrast)
        problem = first.quality.problem
    except RuntimeError as error:
        # How ITK gives up, for instance when the images no longer overlap.
        if not retry:
            raise
        problem = f"{registration} stopped: {error}"
    if first and not (retry and problem):
        return first
    wide = _register_ours(pair, engine.is_deformable, engine.cross_contrast, wide=True)
    attempts = filter(None, (first, Alignment.of(pair, wide, engine.cross_contrast)))
    best = max(attempts, key=lambda each: each.quality.merit)
    return replace(best, retried=problem)
