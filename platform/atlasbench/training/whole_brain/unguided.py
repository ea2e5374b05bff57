"""The part of the recipe that needs no knowledge of where a patch lies."""

from functools import cached_property
from pathlib import Path

import torch
from torch import Tensor, nn

from atlasbench.training.whole_brain.losses import at_voxels, present_class_loss, sample_voxels
from atlasbench_registry.network import Batch, Step, TrainingRecipe, save_weights, saved_weights
from atlasbench_registry.precision import place

# From here on, training sees what prediction will: voxels in their true shares, and fixed norms.
_SETTLING_FROM = 0.8
_NORM_MOMENTUM = 0.03


class Unguided(TrainingRecipe):
    """Gives a network its segmentation loss, and settles it at the end.

    Every other hook stays the network's, so what it adds to the loss is kept.
    """

    _settling = False

    @cached_property
    def module(self) -> nn.Module:
        return self._build()

    def move_to(self, device: torch.device) -> None:
        place(self.module, device)

    def save(self, folder: Path) -> None:
        save_weights(self.module, folder)

    def load(self, folder: Path) -> None:
        self.module.load_state_dict(saved_weights(folder))

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        self._begin(step)
        return super().loss(batch, labels, step)

    def segmentation_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        classes = max(logits.shape[1], self.network.task.classes)
        voxels = sample_voxels(labels.flatten(), classes, balanced=not self._settling)
        scores = self._scores(at_voxels(logits, voxels), voxels, labels.shape)
        dice = self.network.params.loss != "ce"
        return present_class_loss(scores, labels.flatten()[voxels], dice=dice)

    def _build(self) -> nn.Module:
        for norm in self._batch_norms():
            norm.momentum = _NORM_MOMENTUM
        return nn.ModuleDict({"network": self.network.module})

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
