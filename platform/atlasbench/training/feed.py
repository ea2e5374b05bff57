"""Prepares each step's batch on a thread, while the steps before it run."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np
import torch
from torch import Tensor

from atlasbench.spec.keys import AugmentSpec
from atlasbench.training.case_files import CaseFiles
from atlasbench.training.sampling import PatchSampler
from atlasbench_registry import Example
from atlasbench_registry.network import Batch, Network
from atlasbench_registry.threads import reserved_threads

_STEPS_AHEAD = 2

Drawn = tuple[Batch, Tensor]


class Feed:
    """One rank's batches. Each is seeded by its step's number, whenever it is prepared."""

    def __init__(
        self, network: Network, examples: Sequence[Example], augment: AugmentSpec, rank: int
    ) -> None:
        self._network, self._augment, self._rank = network, augment, rank
        self._cases = CaseFiles(examples, network.channels)
        self._thread = ThreadPoolExecutor(1)
        self._prepared: dict[int, Future[Callable[[], Drawn]]] = {}

    def batch(self, step: int) -> Drawn:
        """Also seeds PyTorch for the step."""
        for coming in range(step, step + 1 + _STEPS_AHEAD):
            if coming not in self._prepared:
                self._prepared[coming] = self._thread.submit(self._prepare, coming)
        finish = self._prepared.pop(step).result()
        torch.manual_seed(self._seeds(step)[1])
        return finish()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._cases.close()

    def _seeds(self, step: int) -> tuple[np.random.Generator, int]:
        rng = np.random.default_rng([self._network.task.seed, step, self._rank])
        return rng, int(rng.integers(2**63))

    def _prepare(self, step: int) -> Callable[[], Drawn]:
        rng, _ = self._seeds(step)
        indices = rng.integers(len(self._cases), size=self._network.params.batch_size).tolist()
        for index in indices:
            self._cases.unpack(index)
        # A method's own `sample` may draw from PyTorch's generator, or use the module.
        if type(self._network).sample is not Network.sample:
            return partial(self._cut, indices, rng)
        with reserved_threads(1):
            drawn = self._cut(indices, rng)
        return lambda: drawn

    def _cut(self, indices: Sequence[int], rng: np.random.Generator) -> Drawn:
        samplers = (PatchSampler(self._cases.source(i), self._augment, rng) for i in indices)
        batches, labels = zip(*map(self._network.training_recipe.sample, samplers), strict=True)
        return Batch.join(batches), torch.cat(labels)
