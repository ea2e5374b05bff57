"""Muon (Jordan et al. 2024) for convolutions. PyTorch's own takes matrices only."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from atlasbench_registry.precision import fastest_dtype

MOMENTUM = 0.9
# Of the polynomial that drives every singular value to about 1 in five rounds.
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315
# The root mean square of a typical step of AdamW, so that one learning rate suits both.
_STEP_SIZE = 0.2


class Muon(torch.optim.AdamW):
    """Steps each kernel along its orthogonalised momentum, and other weights as Adam does."""

    def __init__(self, weights: Iterable[nn.Parameter], rate: float, decay: float) -> None:
        weights = list(weights)
        kernels = {"params": [each for each in weights if each.dim() > 3]}
        others = {"params": [each for each in weights if each.dim() <= 3], "weight_decay": 0}
        groups: list[Any] = [kernels, others]
        super().__init__(groups, rate, betas=(0.9, 0.99), weight_decay=decay)

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        group = self.param_groups[0]
        for kernel in (each for each in group["params"] if each.grad is not None):
            state = self.state[kernel]
            if not state:
                # Adam's loader expects a step count in every weight's state.
                state |= {"step": torch.zeros((), device="cpu"), "mean": torch.zeros_like(kernel)}
            state["mean"].lerp_(kernel.grad, 1 - MOMENTUM)
            update = _orthogonalised(kernel.grad.lerp(state["mean"], MOMENTUM).flatten(1))
            length = group["lr"] * _STEP_SIZE * max(update.shape) ** 0.5
            kernel.mul_(1 - group["lr"] * group["weight_decay"])
            kernel.sub_(update.view(kernel.shape), alpha=length)
            # Adam passes over a weight that has no gradient.
            kernel.grad = None
        super().step()


def _orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = (matrix / matrix.norm().clamp(min=1e-7)).to(fastest_dtype(matrix.device))
    for _ in range(5):
        gram = matrix @ matrix.T
        odd_powers = torch.addmm(gram, gram, gram, beta=_CUBIC, alpha=_QUINTIC)
        matrix = torch.addmm(matrix, odd_powers, matrix, beta=_LINEAR)
    return matrix
