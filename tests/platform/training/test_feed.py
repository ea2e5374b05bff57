"""Who prepares a step's batch, and that this does not change it."""

import threading
from contextlib import closing

import numpy as np
import pytest
import torch
from torch import nn

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench.spec.keys import TrainingSpec
from atlasbench.training.feed import Feed
from atlasbench.training.ranks import SharedClock
from atlasbench_registry.network import Network, NetworkParams
from tiny import tiny

STEPS = range(6)


def batches(network, workers, steps=STEPS):
    examples = [tissue_example(n, network.task.atlas_count) for n in range(3)]
    with closing(Feed(network, examples, TrainingSpec(), 0, workers)) as feed:
        return [(*vars(batch).values(), labels) for batch, labels in map(feed.batch, steps)]


def plugin(change):
    """Its `sample` returns `change(network, image)`, and notes which threads finished it."""

    class Plugin(Network):
        name, threads = "plugin", []

        def build(self):
            return nn.Conv3d(1, 1, 1)

        def sample(self, sampler):
            batch, labels = super().sample(sampler)
            batch.image.copy_(change(self, batch.image))
            self.threads.append(threading.current_thread())
            return batch, labels

    return Plugin(NetworkParams(batch_size=1), tissue_task())


@pytest.mark.parametrize("name", ["ag-unet", "atlas-net", "quicknat"])
def test_batches_do_not_depend_on_the_workers(name):
    network = tiny(name, tissue_task(2))
    each_in_its_step = [batches(network, 1, [step])[0] for step in STEPS]
    for workers in (1, 3):
        torch.testing.assert_close(batches(network, workers), each_in_its_step, rtol=0, atol=0)


def test_a_plugins_own_sample_runs_ahead():
    batches(network := plugin(lambda _, image: torch.from_numpy(-image.numpy())), 2)
    assert threading.main_thread() not in network.threads[1:]


@pytest.mark.parametrize(
    "change",
    [
        lambda _, image: image + torch.rand(()),
        lambda network, image: network.module(image).detach(),
        lambda network, image: setattr(network, "for_the_loss", image.mean()) or image,
    ],
)
def test_one_that_depends_on_its_step_runs_in_it(change):
    found = batches(network := plugin(change), 2)
    assert network.threads.count(threading.main_thread()) == len(STEPS)
    assert getattr(network, "for_the_loss", found[-1][0].mean()) == found[-1][0].mean()
    torch.testing.assert_close(found[3], batches(network, 1, [3])[0], rtol=0, atol=0)


def test_ranks_read_their_shared_clock_once_a_second():
    class TwoRanks:
        count, readings = 2, 0

        def from_first(self, seconds):
            self.readings += 1
            return seconds

    clock, times = SharedClock(ranks := TwoRanks(), 0), np.arange(1, 801) / 80
    assert [*map(clock.after_a_step, times)] == pytest.approx(times)
    assert 10 <= ranks.readings <= 11
