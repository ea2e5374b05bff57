"""What a method sees: arrays on one prepared grid, with classes 0..C-1 and 0 as background.

Axes x, y and z run to the subject's right, anterior and superior.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench_registry.ontology import Ontology

Floats = NDArray[np.floating[Any]]
Labels = NDArray[np.integer[Any]]
Shape = tuple[int, ...]

MIRRORED = " (mirrored)"


@dataclass(frozen=True)
class Atlases:
    """Labelled scans of other subjects, warped onto a case's grid.

    `images` (float32) and `labels` are (atlases, x, y, z). What a method did not ask for in its
    `Needs` has length 0.
    """

    ids: tuple[str, ...]
    images: Floats
    labels: Labels

    @property
    def is_mirrored(self) -> tuple[bool, ...]:
        """For each atlas, whether it is a mirror image, with left and right labels swapped."""
        return tuple(name.endswith(MIRRORED) for name in self.ids)

    @classmethod
    def none(cls, shape: Shape) -> "Atlases":
        return cls((), np.empty((0, *shape), np.float32), np.empty((0, *shape), np.uint8))


@dataclass(frozen=True)
class Case:
    """A scan to segment. `image` is (x, y, z), float32 and normalised; `spacing` is in mm.

    `contrasts` is (contrasts, x, y, z): the scans that the task's `contrasts` name, on that grid.
    """

    id: str
    image: Floats
    spacing: tuple[float, ...]
    atlases: Atlases
    contrasts: Floats = field(default_factory=lambda: np.empty((0, 0, 0, 0), np.float32))


@dataclass(frozen=True)
class Example:
    """A training or validation case with its true (x, y, z) classes."""

    case: Case
    labels: Labels


@dataclass(frozen=True)
class Task:
    """The problem as the training cases show it. `shape` and `spacing` are their medians.

    `contrasts` names each case's further scans, for a method that `takes_contrasts`.
    """

    class_names: tuple[str, ...]
    shape: Shape
    spacing: tuple[float, ...]
    atlas_count: int = 0
    ontology: Ontology | None = None
    seed: int = 0
    contrasts: tuple[str, ...] = ()

    @property
    def classes(self) -> int:
        """The number of classes, background included."""
        return len(self.class_names)

    @property
    def scans(self) -> int:
        """How many scans a case has: its image and its further contrasts."""
        return 1 + len(self.contrasts)
