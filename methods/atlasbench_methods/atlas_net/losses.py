"""The segmentation loss where each voxel has classes of its own to choose from."""

import torch
from torch import Tensor

# Keeps a sliver of a structure at a patch's edge from counting as much as a whole one.
SMOOTHING_VOXELS = 20


def candidate_loss(
    logits: Tensor, candidates: Tensor, labels: Tensor, classes: int, *, dice: bool
) -> Tensor:
    """`logits` and `candidates` are (batch, candidates, voxels), and `labels` (batch, voxels).

    A voxel whose class is no candidate adds no cross-entropy, and counts as missed for Dice, which
    is taken for each patch and foreground class.
    """
    log_probabilities, hits = logits.log_softmax(1), (candidates == labels[:, None]).float()
    cross_entropy = -(log_probabilities * hits).sum(1).mean()
    if not dice:
        return cross_entropy

    def totals(owners: Tensor, values: Tensor) -> Tensor:
        zeros = values.new_zeros(len(values), classes)
        return zeros.scatter_add(1, owners.flatten(1), values.flatten(1))[:, 1:]

    probabilities = log_probabilities.exp()
    true = totals(labels, torch.ones_like(labels, dtype=logits.dtype))
    sizes = true + totals(candidates, probabilities)
    errors = sizes - 2 * totals(labels, (probabilities * hits).sum(1))
    return cross_entropy + (errors / (sizes + SMOOTHING_VOXELS)).sum() / (true > 0).sum().clamp(1)
