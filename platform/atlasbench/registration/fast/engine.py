"""The schedule of the fast registration, from the coarsest level to the finest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from nibabel import affines

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid, Image
from atlasbench.registration.fast.affine import align
from atlasbench.registration.fast.cells import Cells
from atlasbench.registration.fast.descent import descend
from atlasbench.registration.fast.level import Level
from atlasbench.registration.fast.matching import bias_gain, matched_quantiles
from atlasbench.registration.fast.memory import once_per_image
from atlasbench.registration.fast.pyramid import level_spacings, pyramid
from atlasbench.registration.fast.regridding import regridded, regridded_field
from atlasbench_registry import Floats


@dataclass(frozen=True)
class _Schedule:
    """The first three have a value for each level, finest first. `Level` explains them."""

    steps: tuple[int, ...]
    update_sides: tuple[float, ...]
    field_sides: tuple[float, ...]
    first_and_last_length: tuple[float, float]


# The coarse levels are stiff, and the finest is free to follow the cortex.
_FOR_BRAINS = _Schedule(
    (12, 16, 16, 16), (0.17, 0.25, 0.25, 0.25), (0.008, 0.07, 0.11, 0.11), (0.5, 0.25)
)
# A crop has no fourth level and little cortex. It does better with more, stiffer steps.
_FOR_CROPS = _Schedule((30, 16, 16), (0.25, 0.25, 0.25), (0.02, 0.11, 0.11), (0.5, 0.15))
_DIRECT = (0.7, 1.5, 1.5, 1.5)
_MOST_SAMPLES = 30_000
# With fewer, the steps follow rounding errors.
_FEWEST_VOXELS = 64

_cells = once_per_image(Cells.of)


def register_fast(
    target: Image,
    atlas: Image,
    *,
    deformable: bool = True,
    wide: bool = False,
    gpu: bool = False,
    by_edges: bool = False,
    rough: bool = False,
) -> Transform:
    """Register normalised images. Nothing in it is random. `rough` leaves out the finest level."""
    spacings = level_spacings(target)
    targets, atlases = pyramid(target, spacings), pyramid(atlas, spacings)
    pose, field = align(targets, atlases, wide=wide, by_edges=by_edges), None
    if deformable:
        steps = _schedule_for(targets).steps
        steps = (0, *steps[1:]) if rough else steps
        field = _deform(targets, atlases, pose, steps, target.grid, gpu)
    return Transform(target.grid.shape, np.linalg.solve(atlas.affine, pose @ target.affine), field)


def refine(
    target: Image, atlas: Image, start: Transform, steps: Sequence[int], *, gpu: bool = False
) -> Transform:
    """Improve a transform with that many `steps` at each level, finest first."""
    spacings = level_spacings(target)
    warped = Image(start.pull_values(atlas.array), target.affine)
    pyramids = pyramid(target, spacings), pyramid(warped, spacings)
    field = _deform(*pyramids, np.eye(4), steps, target.grid, gpu)
    return Transform(target.grid.shape, np.eye(4), field).then(start)


def _schedule_for(levels: Sequence[Image]) -> _Schedule:
    return _FOR_CROPS if len(levels) <= len(_FOR_CROPS.steps) else _FOR_BRAINS


def _deform(
    targets: Sequence[Image],
    atlases: Sequence[Image],
    pose: Floats,
    steps: Sequence[int],
    grid: Grid,
    gpu: bool,
) -> Floats:
    levels = list(enumerate(zip(targets, atlases, steps, strict=False)))[::-1]
    previous = _cells(targets[len(levels) - 1]).grid
    field: Floats = np.zeros((3, *previous.shape), np.float32)
    for depth, (target, atlas, count) in levels:
        if not count or target.array.size < _FEWEST_VOXELS:
            continue
        cells = _cells(target)
        field, previous = regridded_field(field, previous, cells.grid), cells.grid
        so_far = Transform(
            previous.shape, np.linalg.solve(atlas.affine, pose @ previous.affine), field
        )
        level = _level(cells, atlas, so_far, _schedule_for(targets), depth, count, grid.scale)
        field = _descend_on_gpu(level, field) if gpu else descend(level, field)
    return regridded_field(field, previous, grid)


def _level(
    cells: Cells,
    atlas: Image,
    so_far: Transform,
    schedule: _Schedule,
    depth: int,
    steps: int,
    scale: float,
) -> Level:
    weight = cells.compared & so_far.covered(atlas.grid.shape)
    stride = math.ceil((weight.size / _MOST_SAMPLES) ** (1 / 3))
    few, sparse = (slice(None, None, stride),) * 3, so_far.every(stride)
    # The first voxel of every few cells, which lies a quarter of a cell from the centre.
    to_first = affines.from_matvec(np.eye(3), [-0.25 / stride] * 3)
    warped = replace(sparse, matrix=sparse.matrix @ to_first).pull_values(atlas.array)
    fixed, inside = cells.voxels[0][few], weight[few]
    samples = Grid(sparse.shape, cells.grid.affine @ np.diag([stride, stride, stride, 1]))
    table = matched_quantiles(fixed[inside], warped[inside], *_intensity_range(atlas))
    gain = bias_gain(fixed, table(warped), inside, samples.enlarged(scale).spacing)
    # Interpolation needs two voxels along each axis.
    thick = atlas.array
    if min(thick.shape) < 2:
        thick = np.pad(thick, [(0, int(size < 2)) for size in thick.shape], "edge")
    # Thick slices get the same smoothing in millimetres.
    share = np.minimum(np.divide(np.median(samples.spacing), samples.spacing), 1) ** 2
    return Level(
        cells,
        *table.quantised(thick),
        so_far.matrix,
        weight.astype(np.float32),
        regridded(gain[None], samples, cells.grid)[0],
        _DIRECT[depth],
        tuple((schedule.update_sides[depth] * share).astype(np.float32)),
        tuple((schedule.field_sides[depth] * share).astype(np.float32)),
        np.linspace(*schedule.first_and_last_length, steps),
    )


@once_per_image
def _intensity_range(image: Image) -> tuple[float, float]:
    return float(image.array.min()), float(image.array.max())


def _descend_on_gpu(level: Level, field: Floats) -> Floats:
    import torch

    from atlasbench.registration.fast.torch_descent import descend_on

    # A cluster may declare GPUs that this build of PyTorch cannot use.
    if not torch.cuda.is_available():
        return descend(level, field)
    return descend_on(torch.device("cuda"), level, field)
