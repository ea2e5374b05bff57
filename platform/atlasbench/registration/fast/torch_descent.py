"""The deformable steps at one resolution, in PyTorch, for a task that has a GPU."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import grid_sample, pad

from atlasbench.registration.fast.cells import VARIANCE_FLOOR
from atlasbench.registration.fast.level import KNEE, MOMENTUM, Level
from atlasbench_registry import Floats

# The direction from a cell's centre to each of its voxels.
_SIGNS = list(itertools.product((-1, 1), repeat=3))


def descend_on(device: torch.device, level: Level, start: Floats) -> Floats:
    """Return an improved (3, x, y, z) displacement."""

    def tensor(array: object) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=device)

    cells = level.fixed
    fixed, fixed_mean, fixed_variance = map(tensor, (cells.voxels, cells.mean, cells.variance))
    moving, worked_on = tensor(level.moving * level.scale), tensor(cells.worked_on())
    matrix, weight, gain, field = map(tensor, (level.matrix, level.weight, level.gain, start))
    axes = [torch.arange(size, device=device) for size in weight.shape]
    centres, velocity = torch.stack(torch.meshgrid(axes, indexing="ij")), torch.zeros_like(field)
    for length in level.lengths.tolist():
        points = [_voxel_points(centres, field, signs) for signs in _SIGNS]
        warped = torch.stack(
            [_sampled(moving, p @ matrix[:3, :3].T + matrix[:3, 3]) for p in points]
        )
        products = torch.stack([warped, warped * warped, fixed * warped]).mean(1)
        mean, square, cross = _smoothed(products, [1 / 3] * 3)
        slope = (cross - fixed_mean * mean).relu() / ((square - mean**2).relu() + VARIANCE_FLOOR)
        change = slope * (fixed - fixed_mean - slope * (warped - mean)) / fixed_variance
        change = weight * (change + level.direct * (gain * fixed - warped))
        force = torch.stack([(change * _rise(warped, axis)).sum(0) for axis in range(3)])
        velocity = MOMENTUM * velocity + worked_on * _smoothed(
            force, [*map(float, level.update_sides)]
        )
        speed = velocity.square().sum(0)
        knee = KNEE**2 * speed.sum() / worked_on.sum().clamp(min=1) + 1e-20
        moved = step = length * velocity * (speed + knee).rsqrt()
        for axis, by in itertools.product(range(3), (-1, 1)):
            share = (by * step[axis]).relu() + float(level.field_sides[axis])
            moved = moved + share * (_shifted(field, axis, by) - field)
        field = pad((field + worked_on * moved)[:, 1:-1, 1:-1, 1:-1], [1] * 6, "replicate")
    return field.cpu().numpy()


def _voxel_points(centres: Tensor, field: Tensor, signs: Sequence[int]) -> Tensor:
    """(x, y, z, 3): where one voxel of each cell lands, from its three nearest neighbours."""
    points = centres + field + field.new_tensor(signs)[:, None, None, None] / 4
    for axis, sign in enumerate(signs):
        points += (_shifted(field, axis, sign) - field) / 4
    return points.movedim(0, -1)


def _rise(warped: Tensor, axis: int) -> Tensor:
    """The central difference along an axis at each of the cells' (8, x, y, z) voxels."""
    first, second = warped.unflatten(0, (2, 2, 2)).unbind(axis)
    rises = second - _shifted(second, axis, -1), _shifted(first, axis, 1) - first
    return torch.stack(rises, axis).flatten(0, 2)


def _sampled(volume: Tensor, points: Tensor) -> Tensor:
    scaled = 2 * points / (points.new_tensor(volume.shape) - 1).clamp(min=1) - 1
    grid = scaled.flip(-1)[None]
    return grid_sample(volume[None, None], grid, padding_mode="border", align_corners=True)[0, 0]


def _shifted(volumes: Tensor, axis: int, by: int) -> Tensor:
    size = volumes.shape[axis - 3]
    neighbours = (torch.arange(size, device=volumes.device) + by).clamp(0, size - 1)
    return volumes.index_select(axis - 3, neighbours)


def _smoothed(volumes: Tensor, sides: Sequence[float]) -> Tensor:
    """Not by convolution, which a GPU may do in TF32: too coarse for variances."""
    for axis, side in enumerate(sides):
        around = _shifted(volumes, axis, -1) + _shifted(volumes, axis, 1)
        volumes = (1 - 2 * side) * volumes + side * around
    return volumes
