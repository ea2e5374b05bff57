"""The part of the recipe that needs no knowledge of where a patch lies."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from atlasbench.training.whole_brain.losses import at_voxels, present_class_loss, sample_voxels
from atlasbench_registry import Case, Floats, Labels
from atlasbench_registry.muon import Muon
from atlasbench_registry.network import Batch, Network, Sampler, Step

# From here on, training sees what prediction will: voxels in their true shares, and fixed norms.
_SETTLING_FROM = 0.8
_NORM_MOMENTUM = 0.03


class Unguided(Network):
    """Stands in for `network`, and replaces its segmentation loss and its default optimizer.

    Every other hook stays the network's, so what it adds to the loss is kept.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network.params, network.task)
        self.network, self.notes, self._settling = network, network.notes, False
        vars(self)["name"] = network.name
        self._replace(segmentation_loss=self.segmentation_loss, optimizer_for=self.optimizer_for)

    def build(self) -> nn.Module:
        for norm in self._batch_norms():
            norm.momentum = _NORM_MOMENTUM
        return nn.ModuleDict({"network": self.network.module})

    def skip_reason(self) -> str | None:
        return self.network.skip_reason()

    def channels(self, case: Case) -> Floats:
        return self.network.channels(case)

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        return self.network.sample(sampler)

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        self._begin(step)
        return self.network.loss(batch, labels, step)

    def segmentation_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        voxels = sample_voxels(labels.flatten(), balanced=not self._settling)
        scores = self._scores(at_voxels(logits, voxels), voxels, labels.shape)
        return present_class_loss(scores, labels.flatten()[voxels], dice=self.params.loss != "ce")

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return self.network.optimizers()

    def optimizer_for(self, weights: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
        return Muon(weights, self.params.learning_rate, self.params.weight_decay)

    def learning_rate_factor(self, step: Step) -> float:
        return self.network.learning_rate_factor(step)

    def after_step(self, step: Step) -> None:
        self.network.after_step(step)

    def predict(self, case: Case) -> Labels:
        return self.network.predict(case)

    def _scores(self, outputs: Tensor, voxels: Tensor, shape: torch.Size) -> Tensor:
        """The logits of some of the voxels of labels of `shape`."""
        return outputs

    def _begin(self, step: Step) -> None:
        self._settling = step.progress >= _SETTLING_FROM
        for norm in self._batch_norms() if self._settling else ():
            norm.eval()

    def _batch_norms(self) -> list[nn.modules.batchnorm._BatchNorm]:
        layers = self.network.module.modules()
        return [each for each in layers if isinstance(each, nn.modules.batchnorm._BatchNorm)]

    def _replace(self, **hooks: Any) -> None:
        vars(self.network).update(hooks)
