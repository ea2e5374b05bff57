"""Trains the chooser on voxels of labelled scans. Only this file needs PyTorch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from atlasbench_methods.learned.chooser import WIDTH, Weights
from atlasbench_registry import Floats, Labels

_BATCH, _LEARNING_RATE, _WEIGHT_DECAY = 1024, 6e-3, 0.1
_LEAST_DEVIATION = 0.02


class Lessons(NamedTuple):
    """Voxels with their `Features`, and which candidate is true.

    The chooser's correction is added to `priors`, the logits before it.
    """

    of_voxel: Floats
    of_candidate: Floats
    shares: Floats
    priors: Floats
    truths: Labels


def corrections(
    weights: Sequence[Tensor], of_voxel: Tensor, of_candidate: Tensor, shares: Tensor
) -> Tensor:
    a, b, first_bias, c, d, second_bias, last = weights
    first = (of_candidate @ b + (of_voxel @ a + first_bias)[:, None]).relu()
    mean = (first * shares[..., None]).sum(1)
    return (first @ c + (mean @ d + second_bias)[:, None]).relu() @ last


def learnt_weights(lessons: Lessons, steps: int, seed: int) -> Weights:
    """Standardises the features in place. The weights that it returns take them as they were."""
    known = lessons.of_voxel, lessons.of_candidate[:, :2][lessons.shares[:, :2] > 0]
    means = [each.mean(0, np.float64).astype(np.float32) for each in known]
    spreads = [each.std(0, np.float64).astype(np.float32) + _LEAST_DEVIATION for each in known]
    for features, mean, spread in zip(lessons[:2], means, spreads, strict=True):
        features -= mean
        features /= spread
    # The matrices are too small to share among threads, and the result must not depend on them.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        a, b, first_bias, *rest = _descend(lessons, steps, torch.Generator().manual_seed(seed))
    finally:
        torch.set_num_threads(threads)
    a, b = a / spreads[0][:, None], b / spreads[1][:, None]
    return Weights(a, b, first_bias - means[0] @ a - means[1] @ b, *rest)


def _descend(lessons: Lessons, steps: int, random: torch.Generator) -> list[Floats]:
    *features, priors, truths = map(torch.from_numpy, lessons)
    inputs = features[0].shape[-1], features[1].shape[-1]

    def drawn(rows: int, fan_in: int) -> Tensor:
        return torch.randn(rows, WIDTH, generator=random) / math.sqrt(3 * fan_in)

    first = [*(drawn(rows, sum(inputs)) for rows in inputs), torch.zeros(WIDTH)]
    second = [drawn(WIDTH, WIDTH), drawn(WIDTH, WIDTH), torch.zeros(WIDTH)]
    # With the last at 0, it starts from the vote.
    weights = [each.requires_grad_() for each in (*first, *second, torch.zeros(WIDTH))]
    optimizer = torch.optim.AdamW(weights, weight_decay=_WEIGHT_DECAY, fused=True)
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = (
            _LEARNING_RATE * min(10 * (step + 1), steps - step) / steps
        )
        batch = torch.randint(len(truths), (_BATCH,), generator=random)
        scores = corrections(weights, *(each.index_select(0, batch) for each in features))
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(scores + priors[batch], truths[batch]).backward()
        optimizer.step()
    return [each.detach().numpy() for each in weights]
