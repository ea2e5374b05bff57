"""Cuts a patch out of a case's volumes, on the host or on the device that holds them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import grid_sample

from atlasbench.imaging.resampling import Transform
from atlasbench_registry import Example, Floats, Shape
from atlasbench_registry.network import Batch


@dataclass(frozen=True)
class HostVolumes:
    """It is quickest if the example's atlas labels lie voxel by voxel in memory."""

    example: Example
    channels: Floats

    def cut(self, transform: Transform) -> tuple[Batch, Tensor]:
        """A batch of one, and its classes in the type that they are stored in."""
        atlases = self.example.case.atlases
        on_whole_voxels = np.array_equal(transform.matrix, np.rint(transform.matrix))

        def copied(volume: NDArray[Any]) -> NDArray[Any]:
            return transform.pull_nearest(volume[..., None])[..., 0]

        def interpolated(stack: Floats) -> Floats:
            pulled = [*map(copied if on_whole_voxels else transform.pull_values, stack)]
            together = pulled[0] if len(pulled) == 1 else pulled
            return np.asarray(together, np.float32).reshape(-1, *transform.shape)

        votes = transform.pull_nearest(np.moveaxis(atlases.labels, 0, -1))
        parts = interpolated(self.channels), interpolated(atlases.images)
        images = (_channels_last(p[0, ..., None]) if len(p) == 1 else _batch(p) for p in parts)
        batch = Batch(next(images), next(images), _channels_last(votes))
        return batch, _batch(copied(self.example.labels))

    def vary(
        self, scan: Tensor, gain: float, shift: float, rng: np.random.Generator, noise: float | None
    ) -> None:
        """In place. NumPy starts no threads, which would slow the step that is running."""
        values = scan.numpy()
        if (gain, shift) != (1, 0):
            values *= gain
            values += shift
        if noise is not None:
            drawn = rng.standard_normal(values.shape, np.float32)
            drawn *= rng.uniform(0, noise)
            values += drawn


class DeviceVolumes:
    """A copy of a case on a device. Cutting it never waits for the device."""

    def __init__(self, host: HostVolumes, device: torch.device) -> None:
        atlases, labels = host.example.case.atlases, host.example.labels
        self._channels, self._atlas_images, self._labels, self._votes = (
            torch.from_numpy(np.ascontiguousarray(array)).to(device)
            for array in (
                host.channels,
                atlases.images,
                labels.ravel(),
                np.moveaxis(atlases.labels, 0, -1).reshape(labels.size, len(atlases.labels)),
            )
        )
        self._shape, self._device = labels.shape, device

    def cut(self, transform: Transform) -> tuple[Batch, Tensor]:
        shape, size = transform.shape, np.array(self._shape)
        strides = size[1] * size[2], size[2], 1
        # One copy carries every number. `grid_sample` counts from -1 to 1, with z first.
        numbers = np.vstack([transform.matrix[:3].T, size - 1, 2 / np.maximum(size - 1, 1)])
        *axes, offset, last, scale = to_device(numbers, self._device)
        points = offset
        for steps, axis in zip(_voxel_numbers(shape, self._device), axes, strict=True):
            points = points.addcmul(steps, axis)
        x, y, z = (points + 0.5).clamp_(min=0).minimum(last).int().flatten(0, 2).unbind(1)
        nearest = z.add(y, alpha=strides[1]).add_(x, alpha=strides[0])
        grid = (points * scale).sub_(1).flip(-1)[None]

        def interpolated(stack: Tensor) -> Tensor:
            if not len(stack):
                return stack.new_empty(1, 0, *shape)
            return grid_sample(stack[None], grid, padding_mode="border", align_corners=True)

        votes = self._votes.index_select(0, nearest).view(1, *shape, self._votes.shape[1])
        images = interpolated(self._channels), interpolated(self._atlas_images)
        labels = self._labels.index_select(0, nearest).view(1, *shape)
        return Batch(*images, votes.movedim(-1, 1)), labels

    def vary(
        self, scan: Tensor, gain: float, shift: float, rng: np.random.Generator, noise: float | None
    ) -> None:
        """In place. The noise comes from PyTorch's generator, which each step seeds."""
        scan.mul_(gain).add_(shift)
        if noise is not None:
            scan.add_(torch.randn_like(scan), alpha=rng.uniform(0, noise))


def _batch(array: NDArray[Any]) -> Tensor:
    return torch.from_numpy(array)[None]


def _channels_last(array: NDArray[Any]) -> Tensor:
    """From (x, y, z, channels), with the very strides for which PyTorch makes no copy."""
    return _batch(array.ravel()).view(1, *array.shape).movedim(-1, 1)


def to_device(numbers: Floats, device: torch.device) -> Tensor:
    """A few numbers, as float32, without waiting for the device's queue."""
    return torch.from_numpy(np.ascontiguousarray(numbers, np.float32)).to(device, non_blocking=True)


@lru_cache(maxsize=16)
def _voxel_numbers(shape: Shape, device: torch.device) -> list[Tensor]:
    """For each axis, shaped to broadcast against (x, y, z, 3)."""
    return [
        torch.arange(size, dtype=torch.float32, device=device).view(-1, *[1] * (3 - axis))
        for axis, size in enumerate(shape)
    ]
