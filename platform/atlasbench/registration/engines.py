"""The registrations that a spec can name, and the retry of one that fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.io.versions import library_version
from atlasbench.registration.ants_engine import register_with_ants
from atlasbench.registration.demons import register_with_demons
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.quality import Quality, assess
from atlasbench.spec.keys import Registration
from atlasbench.store.facts import RegistrationFacts
from atlasbench_registry import Floats

# Raise this whenever a change to this package changes any transform.
_VERSION = 1


@dataclass(frozen=True)
class Pair:
    """Two normalised images."""

    target: Image
    atlas: Image
    seed: int = 0
    gpu: bool = False


@dataclass(frozen=True)
class Engine:
    """One way to register a pair.

    `affine` is the engine for methods that ask for affine alignment only.
    """

    register: Callable[[Pair], Transform]
    affine: Registration
    library: str | None = None

    @property
    def version(self) -> tuple[int, str | None]:
        return _VERSION, self.library and library_version(self.library)


ENGINES: dict[str, Engine] = {
    "fast": Engine(lambda p: register_fast(p.target, p.atlas, gpu=p.gpu), "fast-affine"),
    "fast-affine": Engine(
        lambda p: register_fast(p.target, p.atlas, deformable=False), "fast-affine"
    ),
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

    `image` is the warped atlas. `retried` says what was wrong with the first attempt.
    """

    transform: Transform
    image: Floats
    quality: Quality
    retried: str = ""

    @classmethod
    def of(cls, pair: Pair, transform: Transform) -> "Alignment":
        image = transform.pull_values(pair.atlas.array)
        return cls(transform, image, assess(pair.target, pair.atlas, transform, image))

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
        first = Alignment.of(pair, attempt or engine.register(pair))
        problem = first.quality.problem
    except RuntimeError as error:
        # How ITK gives up, for instance when the images no longer overlap.
        if not retry:
            raise
        problem = f"{registration} stopped: {error}"
    if first and not (retry and problem):
        return first
    deformable = engine.affine != registration
    wide = register_fast(pair.target, pair.atlas, deformable=deformable, wide=True, gpu=pair.gpu)
    attempts = filter(None, (first, Alignment.of(pair, wide)))
    best = max(attempts, key=lambda each: each.quality.merit)
    return replace(best, retried=problem)
