"""What the workers of one training do together. With one worker, each call is trivial."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

Value = TypeVar("Value")

_SECONDS_BETWEEN_READINGS = 1


class Ranks:
    """The workers of one training.

    Every rank must make the same calls in the same order.
    """

    def __init__(self, device: torch.device) -> None:
        joined = distributed.is_available() and distributed.is_initialized()
        self.own = distributed.get_rank() if joined else 0
        self.count = distributed.get_world_size() if joined else 1
        self._device = device

    def share_batch_norm(self, module: nn.Module, batch_size: int) -> None:
        """It makes every layer wait for all ranks, so only a batch of one gets it, on GPUs."""
        if self.count > 1 and self._device.type == "cuda" and batch_size == 1:
            nn.SyncBatchNorm.convert_sync_batchnorm(module)

    def averaging_gradients(
        self, loss: Callable[..., Tensor], weights: Sequence[nn.Parameter]
    ) -> Callable[..., Tensor]:
        """`loss`, with the gradients of `weights` averaged over the ranks.

        DDP wraps the loss rather than the module, so that a GAN's two optimizers each get a
        reducer of their own, and a method may call its module's parts as it likes.
        """
        if self.count == 1:
            return loss
        return DistributedDataParallel(_Objective(loss, weights), find_unused_parameters=True)

    def average_buffers(self, module: nn.Module) -> None:
        for buffer in module.buffers() if self.count > 1 else ():
            if buffer.is_floating_point():
                distributed.all_reduce(buffer)
                buffer /= self.count

    def from_first(self, value: float) -> float:
        return self.total(value if self.own == 0 else 0)

    def total(self, value: float) -> float:
        if self.count == 1:
            return value
        summed = torch.tensor(value, dtype=torch.float64, device=self._device)
        distributed.all_reduce(summed)
        return summed.item()

    def gather_tensors(self, tensors: Mapping[str, Tensor]) -> list[dict[str, Tensor]]:
        """On the CPU: unpickled, a CUDA tensor would go to its sender's GPU."""
        return self.gather({name: tensor.cpu() for name, tensor in tensors.items()})

    def gather(self, value: Value) -> list[Value]:
        values = [value] * self.count
        if self.count > 1:
            distributed.all_gather_object(values, value)
        return values


class SharedClock:
    """Rank 0's clock. Reading it waits for the GPUs, so in between the ranks count their steps."""

    def __init__(self, ranks: Ranks, seconds: float) -> None:
        self._ranks, self._read = ranks, seconds
        self._steps, self._pace = 0, float(_SECONDS_BETWEEN_READINGS)

    def after_a_step(self, own_seconds: float) -> float:
        self._steps += 1
        passed = self._steps * self._pace
        if self._ranks.count > 1 and passed < _SECONDS_BETWEEN_READINGS:
            return self._read + passed
        steps, before = self._steps, self._read
        self._pace = (self.after_a_pause(own_seconds) - before) / steps
        return self._read

    def after_a_pause(self, own_seconds: float) -> float:
        self._read, self._steps = self._ranks.from_first(own_seconds), 0
        return self._read


class _Objective(nn.Module):
    def __init__(self, loss: Callable[..., Tensor], weights: Sequence[nn.Parameter]) -> None:
        super().__init__()
        self.loss, self.weights = loss, nn.ParameterList(weights)

    def forward(self, *arguments: Any) -> Tensor:
        return self.loss(*arguments)
