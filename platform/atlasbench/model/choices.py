"""The rules by which the platform chooses what a spec leaves out. `docs/choices.md` lists them.

They see only the training scans' headers and the kind of device, with a GPU's memory, so they give
the same answer on any machine of that kind.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from atlasbench.imaging.volumes import Grid
from atlasbench_registry import Shape

SHORT_LIST = ("majority-vote", "jlf", "learned-fusion", "atlas-net", "unet")
# It labels the scans that have no labels.
BEST_FUSION = "learned-fusion"
MOST_ATLASES, MOST_TO_MIRROR = 20, 15
LONGEST_MINUTES_ON_A_CPU = 30
USUAL_STEPS = 1500
# Of a GPU that no node has yet, or whose driver does not answer.
ASSUMED_GPU_MEMORY = 16 * 10**9
MOST_HALVINGS = 6

_FEWEST_ATLASES, _REGISTRATIONS_FOR_TRAINING, _AFFINE_ATLASES = 8, 500, 3
_LARGEST_CROP, _LARGEST_SCAN = 64**3, 24 * 10**6
_SIDE_MULTIPLE = 8
# The rest of a GPU's memory is for cuDNN's scratch space, the cases and validation.
_STEPS_SHARE_OF_MEMORY = 0.6
# A larger step keeps a GPU busy by itself.
_LARGEST_SHARING_STEP, _MEMORY_OF_A_PROCESS = 10**9, 10**9
_LEARNING = {"loss": "dice-ce", "schedule": "cosine", "foreground": 0.9, "overlap": 0.25}
_MUON = {"learning_rate": 0.005, "weight_decay": 0.03}
_WIDTHS_ON_A_CPU = {
    "channels": 16,
    "dense": (64, 64),
    "kernel_radii": (1, 1, 1),
    "kernel_radius": 1,
}
_STRONG_AUGMENTATION = {"scaling": 0.2, "intensity": 0.3, "noise": 0.15}


@dataclass(frozen=True)
class Situation:
    """`shape` and `spacing` are those of the median of the `scans` that are trained on.

    `gpu_memory` is 0 on a CPU. A step that is too large for it takes some `halvings`.
    """

    scans: int
    shape: Shape
    spacing: tuple[float, ...]
    gpu_memory: int
    halvings: int = 0

    @property
    def gpu(self) -> bool:
        return self.gpu_memory > 0

    @property
    def has_crops(self) -> bool:
        return math.prod(self.shape) <= _LARGEST_CROP

    @property
    def voxels_a_patch(self) -> int:
        return self.voxels_a_step // 2 if self.gpu else 48 * 32**2 if self.has_crops else 32**3

    @property
    def voxels_a_step(self) -> int:
        return 2 * 96**3 >> self.halvings if self.gpu else 48 * 32**2


def tested_share(subjects: int) -> float:
    """Among five methods, no difference can be significant with fewer than nine subjects."""
    return round(min(max(0.2, 9 / subjects), 0.5), 3)


def short_list(at: Situation) -> tuple[str, ...]:
    """In minutes on a CPU, no network reaches `learned-fusion` on whole brains."""
    return SHORT_LIST if at.gpu or at.has_crops else SHORT_LIST[:-2]


def spacing(grids: list[Grid]) -> tuple[float, ...] | None:
    """None leaves the scans as they are. The finest axes are coarsened first."""
    own = np.median([grid.spacing for grid in grids], 0)
    extent = np.median([np.multiply(grid.shape, grid.spacing) for grid in grids], 0)
    if np.prod(extent / own) <= _LARGEST_SCAN:
        return None
    finest = own.min()
    while np.prod(extent / np.maximum(own, finest)) > _LARGEST_SCAN:
        finest *= 1.05
    return tuple(float(f"{mm:.2g}") for mm in np.maximum(own, finest))


def atlas_count(at: Situation, *, trains: bool, affine: bool) -> int:
    """A network needs them registered onto every training scan, and may run once for each."""
    if at.gpu or not trains:
        return MOST_ATLASES
    affordable = max(_FEWEST_ATLASES, _REGISTRATIONS_FOR_TRAINING // max(at.scans, 1))
    return _AFFINE_ATLASES if affine else min(MOST_ATLASES, affordable)


def network_params(at: Situation, own_patch: Shape | None) -> Iterator[tuple[str, Any]]:
    """Offers, of which a network takes the first of each name that it accepts."""
    yield from _LEARNING.items()
    yield "optimizer", "muon"
    yield from () if at.gpu else _WIDTHS_ON_A_CPU.items()
    if not own_patch or math.prod(own_patch) > at.voxels_a_step:
        yield "patch", _patch(at)
        yield "patch", (192, 192) if at.gpu else (64, 64)


def step_params(at: Situation, optimizer: str, patch: Shape | None) -> Iterator[tuple[str, Any]]:
    """The offers that follow from those of `network_params`."""
    yield from _MUON.items() if optimizer == "muon" else ()
    if patch:
        yield "batch_size", min(max(2, at.voxels_a_step // math.prod(patch)), 48)


def step_fits(at: Situation, step_bytes: float) -> bool:
    return step_bytes <= _STEPS_SHARE_OF_MEMORY * at.gpu_memory


def gpu_share(at: Situation, step_bytes: float) -> float:
    """A small step leaves a GPU waiting for Python, so several such trainings share one."""
    if not 0 < step_bytes <= _LARGEST_SHARING_STEP:
        return 1
    return next(
        (s for s in (0.25, 0.5) if step_fits(at, (step_bytes + _MEMORY_OF_A_PROCESS) / s)), 1
    )


def augmentation(at: Situation) -> dict[str, float]:
    """It is strong where a network sees each voxel often. Crops are cut in a standard pose."""
    if at.has_crops:
        return _STRONG_AUGMENTATION | {"rotation": 0}
    return _STRONG_AUGMENTATION if at.gpu else {}


def steps(at: Situation, *, starts_from_a_prior: bool) -> int:
    """With no prior, a network must also learn where each structure of a large scan lies."""
    if starts_from_a_prior:
        return 10_000 if at.gpu else 600
    return USUAL_STEPS * (10 if at.gpu else 1) if at.has_crops else 30_000


def validations(at: Situation, *, is_searched: bool) -> int:
    """A short training ends on its best weights, and a search stops trials at validations."""
    return 5 if at.gpu or is_searched else 1


def _patch(at: Situation) -> Shape:
    """As much of the scan as fits, and as near to a cube in millimetres as can be."""
    sides = np.maximum(np.floor_divide(at.shape, _SIDE_MULTIPLE), 2) * _SIDE_MULTIPLE
    while sides.prod() > at.voxels_a_patch:
        sides[np.argmax(sides * at.spacing * (sides > _SIDE_MULTIPLE))] -= _SIDE_MULTIPLE
    return tuple(sides.tolist())
