"""Runs a method's own `sample` ahead of its step, unless it depends on that step."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from atlasbench_registry.network import Batch, Network, Sampler


class NeedsItsStepError(Exception):
    """A `sample` used the module or PyTorch's generator, or left something for `loss` to read."""


class _Watching(TorchDispatchMode):
    """Stops an operation before it has any effect."""

    def __torch_dispatch__(
        self, operation: Any, types: Any, arguments: Any = (), named: Any = None
    ) -> Any:
        named = named or {}
        draws = torch.Tag.nondeterministic_seeded in operation.tags and not named.get("generator")
        if draws or any(isinstance(each, nn.Parameter) for each in tree_leaves((arguments, named))):
            raise NeedsItsStepError
        return operation(*arguments, **named)


def sample_apart(network: Network) -> Callable[[Sampler], tuple[Batch, Tensor]]:
    def sample(sampler: Sampler) -> tuple[Batch, Tensor]:
        before = dict(vars(twin := copy.copy(network)))
        with _Watching():  # type: ignore[no-untyped-call]
            drawn = twin.sample(sampler)
        if any(before.get(name) is not value for name, value in vars(twin).items()):
            raise NeedsItsStepError
        return drawn

    return sample
