from dataclasses import replace

import numpy as np
import pytest
import torch

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench.spec.keys import AugmentSpec
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry.discovery import load_method, method_names
from atlasbench_registry.network import Batch, Step
from tiny import tiny


@pytest.mark.parametrize("name", [n for n in method_names() if load_method(n).kind() == "network"])
def test_every_network_heeds_each_further_contrast(name):
    atlases = 2 * bool(load_method(name).needs.atlases)
    network = tiny(name, replace(tissue_task(atlases), contrasts=("t2", "flair")))
    example = tissue_example(0, atlases)
    case = replace(example.case, contrasts=np.stack([-example.case.image, example.case.image**2]))
    source = Source.of(replace(example, case=case), network.channels(case))
    sampler = PatchSampler(source, AugmentSpec(), np.random.default_rng(0))
    batches, labels = zip(*(network.sample(sampler) for _ in range(2)), strict=True)
    batch = Batch.join(batches)
    batch.image.requires_grad_()
    network.loss(batch, torch.cat(labels), Step(0.5, next(iter(network.optimizers())))).backward()
    first = 3 if name == "atlas-net" else 1
    assert all(batch.image.grad[:, first + index].any() for index in range(2))
    assert network.predict(case).shape == case.image.shape
