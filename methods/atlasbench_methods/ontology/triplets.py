"""The triplet loss whose margin comes from an ontology (Lyu's eqs. 2 to 6)."""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import normalize

from atlasbench_registry.losses import class_sizes

Ramp = Literal["rising", "falling", "linear", "constant"]


def weight_at(progress: float, maximum: float, ramp: Ramp) -> float:
    """λ of eq. 6. `rising` and `falling` follow half a cosine."""
    risen = (1 - math.cos(math.pi * progress)) / 2
    return (
        maximum * {"rising": risen, "falling": 1 - risen, "linear": progress, "constant": 1}[ramp]
    )


def draw_triplets(labels: Tensor, distances: Tensor, most: int) -> Tensor:
    """(3, n) indices into flat `labels`: anchors, positives and negatives, with no background.

    Each class anchors up to `most`. Its two partners come from classes drawn evenly; the one
    nearer in the tree is the positive, and a draw with both equally near is dropped.
    """
    counts = class_sizes(labels, len(distances))
    present = counts[1:].nonzero()[:, 0] + 1
    if len(present) < 2:
        return counts.new_empty(3, 0)
    anchors = present.repeat_interleave(counts[present].clamp(max=most))
    first, second = present[torch.randint(len(present), (2, len(anchors)), device=labels.device)]
    gap = distances[anchors, second] - distances[anchors, first]
    classes = torch.stack([anchors, first.where(gap > 0, second), second.where(gap > 0, first)])
    return _voxels_of(classes[:, gap != 0], labels, counts)


def draw_nearest_triplets(labels: Tensor, distances: Tensor, most: int) -> Tensor:
    """Triplets whose positive is of the anchor's nearest other classes among `labels`.

    The negative is any voxel of a farther class. A class anchors no more triplets than `most`, or
    than there are voxels for any of the three parts.
    """
    counts = class_sizes(labels, len(distances))
    present = counts[1:].nonzero()[:, 0] + 1
    if len(present) < 3:
        return counts.new_empty(3, 0)
    apart, sizes = distances[present][:, present], counts[present]
    least = apart.clone().fill_diagonal_(math.inf).amin(1, keepdim=True)
    # (positive or negative, anchor's class, partner's class): the voxels on offer.
    offered = torch.stack([apart == least, apart > least]) * sizes
    rows = torch.repeat_interleave(offered.sum(2).amin(0).minimum(sizes).clamp(max=most))
    if not len(rows):
        return counts.new_empty(3, 0)
    partners = torch.multinomial(offered[:, rows].flatten(0, 1).float(), 1).view(2, -1)
    return _voxels_of(present[torch.cat([rows[None], partners])], labels, counts)


def _voxels_of(classes: Tensor, labels: Tensor, counts: Tensor) -> Tensor:
    """For each of `classes`, the index of a random voxel of it."""
    within = torch.randint_like(classes, 2**31) % counts[classes]
    return labels.argsort(stable=True)[(counts.cumsum(0) - counts)[classes] + within]


def triplet_loss(features: Tensor, labels: Tensor, triplets: Tensor, distances: Tensor) -> Tensor:
    """The mean of eq. 5 for (voxels, channels) features. With no triplet: 0, with a gradient."""
    unit = normalize(features.float(), dim=1)
    anchor, positive, negative = (unit.index_select(0, voxels) for voxels in triplets)
    own, near, far = labels[triplets]
    spread = _spread_within_classes(unit.detach(), labels, len(distances))
    margin = (distances[own, far] - distances[own, near] + spread[own]) / 2  # eq. 4
    closer = (anchor * (negative - positive)).sum(1) / 2
    return (closer + margin).relu().sum() / max(len(margin), 1)


def _spread_within_classes(unit: Tensor, labels: Tensor, classes: int) -> Tensor:
    """The mean cosine distance over all pairs of a class, from the length of their sum."""
    counts = class_sizes(labels, classes)
    sums = unit.new_zeros(classes, unit.shape[1]).index_add_(0, labels, unit)
    selves = unit.new_zeros(classes).index_add_(0, labels, unit.square().sum(1))
    pairs = counts * (counts - 1)
    return ((1 - (sums.square().sum(1) - selves) / pairs.clamp(min=1)) / 2).where(pairs > 0, 0)
