"""Mean-field inference in a dense conditional random field with Potts compatibility."""

import math

import torch
from torch import Tensor

_CELL_VOXELS = 3
_CELL_INTENSITY = 0.3


def dense_crf(log_probabilities: Tensor, image: Tensor, iterations: int, weight: float) -> Tensor:
    """Refine (classes, x, y, z) log probabilities with an appearance and a smoothness kernel.

    The appearance kernel, a Gaussian in position and intensity, is applied on a bilateral grid.
    """
    axes = (torch.arange(size, device=image.device) // _CELL_VOXELS for size in image.shape)
    brightness = ((image - image.min()) / _CELL_INTENSITY).long().clamp(max=63)
    coordinates = [*torch.meshgrid(*axes, indexing="ij"), brightness]
    shape = [int(each.max()) + 1 for each in coordinates]
    cells = sum(each * math.prod(shape[d + 1 :]) for d, each in enumerate(coordinates))
    cells = torch.as_tensor(cells, device=image.device).flatten()
    scores = log_probabilities
    for _ in range(iterations):
        beliefs = scores.softmax(0)
        grid = beliefs.new_zeros(len(beliefs), math.prod(shape)).index_add_(
            1, cells, beliefs.flatten(1)
        )
        alike = _blurred(grid.view(-1, *shape)).flatten(1)[:, cells].view_as(beliefs)
        near = _blurred(beliefs)
        scores = log_probabilities + weight * (alike / alike.sum(0) + near / near.sum(0))
    return scores


def _blurred(values: Tensor) -> Tensor:
    """By the taps 1, 2, 1 along every axis but the first."""
    for axis in range(1, values.dim()):
        total, length = 2 * values, values.shape[axis] - 1
        total.narrow(axis, 1, length).add_(values.narrow(axis, 0, length))
        total.narrow(axis, 0, length).add_(values.narrow(axis, 1, length))
        values = total
    return values
