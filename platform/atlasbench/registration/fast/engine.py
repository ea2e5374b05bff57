"""The schedule of the fast registration, from the coarsest level to the finest."""

from collections.abc import Sequence

import numpy as np

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid, Image
from atlasbench.registration.fast.affine import align
from atlasbench.registration.fast.descent import descend
from atlasbench.registration.fast.level import Level
from atlasbench.registration.fast.pyramid import cropped, level_spacings, pyramid
from atlasbench_registry import Floats
from atlasbench_registry.filters import box, gaussian

# Finest level first. Only large scans have a fourth level.
_STEPS = (10, 20, 20, 20)
_WINDOW_RADIUS = 2
_UPDATE_SIGMA = 1.6
_FIELD_SIGMA = 0.65


def register_fast(
    target: Image, atlas: Image, *, deformable: bool = True, wide: bool = False, gpu: bool = False
) -> Transform:
    """Register normalised images. Nothing in it is random."""
    targets, atlases = _pyramids(target, atlas)
    pose = align(targets, atlases, wide=wide)
    field = _deform(targets, atlases, pose, _STEPS, target.grid, gpu) if deformable else None
    return Transform(target.grid.shape, np.linalg.solve(atlas.affine, pose @ target.affine), field)


def refine(target: Image, atlas: Image, start: Transform, steps: int, *, gpu: bool) -> Transform:
    """Improve a transform with `steps` steps at half resolution, then half as many at full."""
    targets, atlases = _pyramids(target, Image(start.pull_values(atlas.array), target.affine), 2)
    field = _deform(targets, atlases, np.eye(4), (steps // 2, steps), target.grid, gpu)
    return Transform(target.grid.shape, np.eye(4), field).then(start)


def _pyramids(
    target: Image, atlas: Image, most: int | None = None
) -> tuple[list[Image], list[Image]]:
    fixed = cropped(target)
    spacings = level_spacings(fixed)[:most]
    return pyramid(fixed, spacings), pyramid(cropped(atlas), spacings)


def _deform(
    targets: Sequence[Image],
    atlases: Sequence[Image],
    pose: Floats,
    steps: Sequence[int],
    grid: Grid,
    gpu: bool,
) -> Floats:
    schedule = list(zip(targets, atlases, steps, strict=False))[::-1]
    previous = schedule[0][0].grid
    field: Floats = np.zeros((3, *previous.shape), np.float32)
    for fixed, moving, count in schedule:
        field, previous = _regridded(field, previous, fixed.grid), fixed.grid
        matrix = np.linalg.solve(moving.affine, pose @ fixed.affine)
        # Thick slices get the same smoothing in millimetres.
        voxel = np.minimum(np.divide(np.median(previous.spacing), previous.spacing), 1)
        level = Level(
            fixed.array,
            moving.array,
            matrix,
            Transform(previous.shape, matrix, field).covered(moving.grid.shape),
            (box(_WINDOW_RADIUS),) * 3,
            gaussian(_UPDATE_SIGMA * voxel),
            gaussian(_FIELD_SIGMA * voxel),
            np.linspace(1.0, 0.5, count),
        )
        field = _descend_on_gpu(level, field) if gpu else descend(level, field)
    return _regridded(field, previous, grid)


def _descend_on_gpu(level: Level, field: Floats) -> Floats:
    import torch

    from atlasbench.registration.fast.torch_descent import descend_on

    # A cluster may declare GPUs that this build of PyTorch cannot use.
    if not torch.cuda.is_available():
        return descend(level, field)
    return descend_on(torch.device("cuda"), level, field)


def _regridded(field: Floats, source: Grid, target: Grid) -> Floats:
    """The two grids share their axes, so each component only changes its unit."""
    if source.matches(target):
        return field
    transform = Transform.between(target, source)
    units = np.diag(transform.matrix).astype(np.float32)
    return np.stack([transform.pull_values(field[axis] / units[axis]) for axis in range(3)])
