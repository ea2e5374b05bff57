"""One made-up training step, which shows what a network costs and whether it can take a recipe."""

from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

import numpy as np
import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks
from torch.utils.flop_counter import FlopCounterMode

from atlasbench.spec.keys import AugmentSpec
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry import Atlases, Case, Example, Shape
from atlasbench_registry.network import Batch, Network, Step

# The backward pass takes twice the arithmetic of the forward pass.
_PASSES = 3
_LONGEST_SIDE = 48


def made_up_example(network: Network, shape: Shape) -> Example:
    """Noise, with the last few classes."""
    task, rng = network.task, np.random.default_rng(0)
    scans = rng.random((task.scans + task.atlas_count, *shape), np.float32)
    first = max(0, task.classes - 4)
    labels = rng.integers(first, task.classes, (1 + task.atlas_count, *shape), np.int16)
    images = scans[task.scans :][: task.atlas_count * network.needs.atlas_images]
    atlases = Atlases(tuple(map(str, range(task.atlas_count))), images, labels[1:])
    return Example(Case("", scans[0], task.spacing, atlases, scans[1 : task.scans]), labels[0])


@contextmanager
def rehearsing() -> Iterator[None]:
    """It leaves the random numbers of the real training alone."""
    with torch.random.fork_rng([]), torch.no_grad(), torch.autocast("cpu", enabled=False):
        yield


def operations_a_step(network: Network) -> float:
    """The floating-point operations of a step's convolutions and matrix products."""
    with rehearsing(), FlopCounterMode(display=False) as counter:
        patches = len(_forward_passes(network))
    return float(_PASSES * counter.get_total_flops() * network.params.batch_size / patches)


def bytes_kept_a_voxel(network: Network) -> float:
    """What the forward pass keeps for the backward pass in full precision, besides weights."""
    with rehearsing():
        seen, sizes = WeakSet(each.untyped_storage() for each in network.module.parameters()), []

    def count(tensor: Tensor) -> None:
        if (storage := tensor.untyped_storage()) not in seen:
            seen.add(storage)
            sizes.append(storage.nbytes())

    with rehearsing(), torch.enable_grad(), saved_tensors_hooks(count, lambda kept: kept):
        voxels = _forward_passes(network).numel()
    return sum(sizes) / voxels


def voxels_a_step(network: Network) -> int:
    with rehearsing():
        return network.params.batch_size * _made_up_patch(network)[1].numel()


def count_weights(network: Network) -> int:
    with rehearsing():
        return sum(weight.numel() for weight in network.module.parameters())


def _forward_passes(network: Network) -> Tensor:
    """Of a batch of two at most, which batch norm may need. Returns its labels."""
    (batch, labels), copies = _made_up_patch(network), min(2, network.params.batch_size)
    batch, labels = Batch.join([batch] * copies), torch.cat([labels] * copies)
    for name in network.optimizers():
        network.loss(batch, labels, Step(0.5, name))
    return labels


def _made_up_patch(network: Network) -> tuple[Batch, Tensor]:
    example = made_up_example(network, tuple(min(n, _LONGEST_SIDE) for n in network.task.shape))
    source = Source.of(example, network.channels(example.case))
    return network.sample(PatchSampler(source, AugmentSpec(), np.random.default_rng(0)))
