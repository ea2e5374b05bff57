"""The deformable steps at one resolution, in PyTorch, for a task that has a GPU."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from atlasbench.registration.fast.level import KNEE, MOMENTUM, VARIANCE_FLOOR, Level
from atlasbench_registry import Floats
from atlasbench_registry.filters import Taps


def descend_on(device: torch.device, level: Level, start: Floats) -> Floats:
    """Return an improved (3, x, y, z) displacement."""
    fixed, moving, matrix, covered, field = (
        torch.tensor(array, dtype=torch.float32, device=device)
        for array in (level.fixed, level.moving, level.matrix, level.covered, start)
    )
    axes = [torch.arange(size, device=device) for size in fixed.shape]
    voxels = torch.stack(torch.meshgrid(axes, indexing="ij"))
    fixed_mean, fixed_square = _filtered(torch.stack([fixed, fixed * fixed]), level.window)
    fixed_variance = fixed_square - fixed_mean**2 + VARIANCE_FLOOR
    velocity = torch.zeros_like(field)
    for length in level.lengths.tolist():
        points = (voxels + field).movedim(0, -1) @ matrix[:3, :3].T + matrix[:3, 3]
        warped = _sampled(moving, points)
        products = torch.stack([warped, warped * warped, fixed * warped])
        mean, square, cross = _filtered(products, level.window)
        slope = (cross - fixed_mean * mean).relu() / (square - mean**2 + VARIANCE_FLOOR)
        change = covered * slope * (fixed - fixed_mean - slope * (warped - mean)) / fixed_variance
        rise = torch.stack([_shifted(warped, d, 1) - _shifted(warped, d, -1) for d in range(3)])
        velocity = MOMENTUM * velocity + _filtered(change * rise, level.update_taps)
        speed = velocity.square().sum(0)
        step = length * velocity * (speed + KNEE**2 * speed.mean() + 1e-20).rsqrt()
        composed = field + step
        for d in range(3):
            composed += step[d].relu() * (_shifted(field, d, 1) - field)
            composed += (-step[d]).relu() * (_shifted(field, d, -1) - field)
        field = _filtered(composed, level.field_taps)
    return field.cpu().numpy()


def _sampled(volume: Tensor, points: Tensor) -> Tensor:
    scaled = 2 * points / (points.new_tensor(volume.shape) - 1).clamp(min=1) - 1
    grid = scaled.flip(-1)[None]
    return grid_sample(volume[None, None], grid, padding_mode="border", align_corners=True)[0, 0]


def _shifted(volumes: Tensor, axis: int, by: int) -> Tensor:
    size = volumes.shape[axis - 3]
    neighbours = (torch.arange(size, device=volumes.device) + by).clamp(0, size - 1)
    return volumes.index_select(axis - 3, neighbours)


def _filtered(volumes: Tensor, taps: Sequence[Taps]) -> Tensor:
    """Not by convolution, which a GPU may do in TF32: too coarse for variances."""
    for axis, weights in enumerate(taps):
        total = torch.zeros_like(volumes)
        for by, weight in enumerate(weights, start=-(len(weights) // 2)):
            total.add_(_shifted(volumes, axis, by), alpha=float(weight))
        volumes = total
    return volumes
