"""The loss on a sample of a batch's voxels, which costs little however many classes there are."""

import torch
from torch import Tensor

from atlasbench_registry.losses import class_sizes

SAMPLED_VOXELS = 8192
# Keeps a sliver of a structure at a patch's edge from counting as much as a whole one.
SMOOTHING_VOXELS = 4


def sample_voxels(labels: Tensor, classes: int, *, balanced: bool) -> Tensor:
    """Indices into flat `labels`. `balanced` draws a voxel by its class's frequency^−½."""
    if not balanced:
        return torch.randint(len(labels), (SAMPLED_VOXELS,), device=labels.device).sort().values
    ends = class_sizes(labels, classes).float().rsqrt()[labels].cumsum(0, dtype=torch.float64)
    spread = torch.arange(SAMPLED_VOXELS, device=labels.device)
    points = (spread + torch.rand_like(spread, dtype=ends.dtype)) * (ends[-1] / SAMPLED_VOXELS)
    return torch.searchsorted(ends, points).clamp(max=len(labels) - 1)


def present_class_loss(logits: Tensor, truth: Tensor, *, dice: bool) -> Tensor:
    """Cross-entropy of (voxels, classes) logits, plus soft Dice over the structures in `truth`.

    Averaging in the absent ones, most of a brain's, would all but remove Dice's gradient.
    """
    log_probabilities = logits.float().log_softmax(1)
    log_of_truth = log_probabilities.gather(1, truth[:, None])[:, 0]
    if not dice:
        return -log_of_truth.mean()
    true = class_sizes(truth, logits.shape[1])
    overlap = log_of_truth.new_zeros(len(true)).index_add(0, truth, log_of_truth.exp())
    sizes = log_probabilities.exp().sum(0) + true
    errors, present = ((sizes - 2 * overlap) / (sizes + SMOOTHING_VOXELS))[1:], true[1:] > 0
    return (errors * present).sum() / present.sum().clamp(min=1) - log_of_truth.mean()


def at_voxels(outputs: Tensor, voxels: Tensor) -> Tensor:
    """From (batch, channels, ...) to (voxels, channels)."""
    return outputs.movedim(1, -1).reshape(-1, outputs.shape[1]).index_select(0, voxels).float()
