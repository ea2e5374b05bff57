"""One made-up training step, which shows what a network costs and whether it can take a recipe."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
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
    example = made_up_example(network, tuple(min(n, _LONGEST_SIDE) for n in network.task.shape))
    source = Source.of(example, network.channels(example.case))
    with rehearsing(), FlopCounterMode(display=False) as counter:
        batch, labels = network.sample(
            PatchSampler(source, AugmentSpec(), np.random.default_rng(0))
        )
        # Batch norm may need two.
        copies = min(2, network.params.batch_size)
        batch, labels = Batch.join([batch] * copies), torch.cat([labels] * copies)
        for name in network.optimizers():
            network.loss(batch, labels, Step(0.5, name))
    return float(_PASSES * counter.get_total_flops() * network.params.batch_size / copies)
