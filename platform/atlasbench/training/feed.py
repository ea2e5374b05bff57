"""Each step's batch: cut on the GPU if the cases fit there, or else ahead of time on threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from atlasbench.spec.keys import TrainingSpec
from atlasbench.training.case_files import CaseFiles
from atlasbench.training.cutting import DeviceVolumes, HostVolumes
from atlasbench.training.own_samples import NeedsItsStepError, sample_apart
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry import Example
from atlasbench_registry.network import Batch, Network
from atlasbench_registry.threads import reserved_threads

# Of the memory that a step leaves free. Validation needs some too.
_SHARE_FOR_CASES = 0.5

Drawn = tuple[Batch, Tensor]


class Feed:
    """One rank's batches. Each is seeded by its step's number, whoever prepares it and whenever.

    The first is cut in its own step, which shows how much of a GPU's memory the training leaves.
    """

    def __init__(
        self,
        network: Network,
        examples: Sequence[Example],
        spec: TrainingSpec,
        rank: int,
        workers: int,
    ) -> None:
        self._network, self._spec, self._rank, self._workers = network, spec, rank, workers
        self._device, self._cases = network.device, CaseFiles(examples, network.channels)
        self._has_own_sample = type(network).sample is not Network.sample
        self._threads = ThreadPoolExecutor(workers)
        self._prepared: dict[int, Future[Drawn]] = {}
        self._on_device: dict[int, Source] = {}
        self._cut: Callable[[int], Drawn] = self._first

    def batch(self, step: int) -> Drawn:
        """On the network's device. Also seeds PyTorch for the step."""
        torch.manual_seed(self._seeds(step)[1])
        batch, labels = self._cut(step)
        return batch.to(self._device), labels.to(self._device, non_blocking=True).long()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._cases.close()
        self._on_device.clear()

    def _first(self, step: int) -> Drawn:
        self._cut = self._ahead if self._device.type == "cpu" else self._second
        return self._in_its_step(step)

    def _second(self, step: int) -> Drawn:
        free, total = torch.cuda.mem_get_info(self._device)
        free = min(
            free, int(self._spec.gpu_share * total) - torch.cuda.memory_reserved(self._device)
        )
        fits = self._cases.expected_bytes() <= _SHARE_FOR_CASES * free
        self._cut = self._on_the_device if fits else self._ahead
        return self._cut(step)

    def _on_the_device(self, step: int) -> Drawn:
        try:
            return self._drawn(step, self._device_source, self._network.training_recipe.sample)
        except (TypeError, RuntimeError):
            # The cases did not fit after all, or a method's own `sample` needs the host's tensors.
            self._on_device.clear()
        self._cut = self._ahead
        return self._cut(step)

    def _ahead(self, step: int) -> Drawn:
        for coming in range(step, step + self._workers + 2):
            if coming not in self._prepared:
                self._prepared[coming] = self._threads.submit(self._on_a_thread, coming)
        with suppress(NeedsItsStepError):
            return self._prepared.pop(step).result()
        self._cut = self._in_its_step
        return self._cut(step)

    def _in_its_step(self, step: int) -> Drawn:
        return self._drawn(step, self._cases.source, self._network.training_recipe.sample)

    def _on_a_thread(self, step: int) -> Drawn:
        network = self._network
        sample = sample_apart(network) if self._has_own_sample else network.training_recipe.sample
        with reserved_threads(1):
            batch, labels = self._drawn(step, self._cases.source, sample)
        if self._device.type == "cpu":
            # By NumPy, which starts no threads.
            return batch, torch.from_numpy(labels.numpy().astype(np.int64, copy=False))
        with torch.cuda.device(self._device):
            return batch.map(Tensor.pin_memory), labels.pin_memory()

    def _device_source(self, index: int) -> Source:
        if index not in self._on_device:
            source = self._cases.source(index)
            assert isinstance(source.volumes, HostVolumes)
            volumes = DeviceVolumes(source.volumes, self._device)
            # Mapped afresh, so that the pages that were read leave this process's memory.
            self._on_device[index] = replace(self._cases.source(index), volumes=volumes)
        return self._on_device[index]

    def _seeds(self, step: int) -> tuple[np.random.Generator, int]:
        rng = np.random.default_rng([self._network.task.seed, step, self._rank])
        return rng, int(rng.integers(2**63))

    def _drawn(
        self, step: int, source: Callable[[int], Source], sample: Callable[[PatchSampler], Drawn]
    ) -> Drawn:
        rng, _ = self._seeds(step)
        indices = rng.integers(len(self._cases), size=self._network.params.batch_size).tolist()
        lean = not self._has_own_sample
        patches = [
            sample(PatchSampler(source(i), self._spec.augment, rng, lean=lean)) for i in indices
        ]
        batches, labels = zip(*patches, strict=True)
        return patches[0] if len(patches) == 1 else (Batch.join(batches), torch.cat(labels))
