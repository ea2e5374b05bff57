"""The small phantom task, with the platform's training loop, on which methods are checked."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench.imaging.metrics import mean_dice
from atlasbench.plugins.calling import checked_prediction
from atlasbench.spec.keys import AugmentSpec, TrainingSpec
from atlasbench.store import Store
from atlasbench_registry import Case, Example, Labels, Method

if TYPE_CHECKING:
    from torch import Tensor

    from atlasbench_registry.network import Batch, Network

_ATLASES = 3
# Most networks have learnt their training cases after the first budget; the rest get the second.
_STEPS = (70, 250)


class PhantomBench:
    """The platform's `atlasbench_registry.conformance.Bench`."""

    task = tissue_task(_ATLASES)

    def example(self, method: Method, index: int) -> Example:
        example = tissue_example(index, _ATLASES if method.needs.atlases else 0)
        if method.needs.atlas_images:
            return example
        atlases = replace(example.case.atlases, images=example.case.atlases.images[:0])
        return replace(example, case=replace(example.case, atlases=atlases))

    def fitted(self, make: Callable[[], Method]) -> Method:
        method = make()
        training = [self.example(method, index) for index in range(4)]
        if method.kind() == "custom":
            method.fit(training, [self.example(method, 4)])
        for steps in _STEPS if method.kind() == "network" else ():
            method = _trained(make(), training, steps)
            if self.dice(training[0].labels, self.predict(method, training[0].case)) > 0.7:
                break
        return method

    def predict(self, method: Method, case: Case) -> Labels:
        if method.kind() == "network":
            _on_the_cpu(method)
        return checked_prediction(method, case).labels

    def dice(self, truth: Labels, predicted: Labels) -> float:
        return mean_dice(truth, predicted, self.task.classes)

    def batch(self, network: "Network") -> "tuple[Batch, Tensor]":
        import torch

        from atlasbench.training.sampling import PatchSampler, Source
        from atlasbench_registry.network import Batch

        example = self.example(network, 0)
        source = Source.of(example, network.channels(example.case))
        samplers = (PatchSampler(source, AugmentSpec(), np.random.default_rng(s)) for s in range(4))
        batches, labels = zip(*map(network.sample, samplers), strict=True)
        return Batch.join(batches).to(network.device), torch.cat(labels)


def _on_the_cpu(method: Method) -> "Network":
    import torch

    from atlasbench_registry.network import Network

    assert isinstance(method, Network)
    method.move_to(torch.device("cpu"))
    return method


def _trained(method: Method, training: Sequence[Example], steps: int) -> Method:
    import torch

    from atlasbench.training.checkpoints import Checkpoints
    from atlasbench.training.loop import TrainingLoop
    from atlasbench_registry.network import Network

    assert isinstance(method, Network)
    spec = TrainingSpec(steps=steps, validations=1, augment=AugmentSpec(rotation=0, scaling=0))
    with tempfile.TemporaryDirectory(prefix="atlasbench-check-") as folder:
        checkpoints = Checkpoints(Store(folder), "checkpoint/check")
        TrainingLoop(method, training, [], spec, torch.device("cpu"), checkpoints).run()
    return method
