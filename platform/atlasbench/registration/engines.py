"""The registrations that a spec can name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.ants_engine import register_with_ants
from atlasbench.spec.keys import Registration


@dataclass(frozen=True)
class Engine:
    """`register(target, atlas, seed)` takes normalised images.

    `affine` serves methods that ask for affine alignment only. Raise `version` whenever the
    engine's results change; a new release of one of its `libraries` has the same effect.
    """

    register: Callable[[Image, Image, int], Transform]
    affine: Registration
    version: int
    libraries: tuple[str, ...] = ()


ENGINES: dict[str, Engine] = {
    "ants-affine": Engine(
        partial(register_with_ants, deformable=False), "ants-affine", 1, ("antspyx",)
    ),
    "ants-syn": Engine(
        partial(register_with_ants, deformable=True), "ants-affine", 1, ("antspyx",)
    ),
}
