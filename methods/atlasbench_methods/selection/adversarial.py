"""FCN-SE as the generator of a GAN (Table II, eqs. 3 and 4)."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

from atlasbench_methods.selection.methods import FcnSe, SelectionParams
from atlasbench_registry import Case, Floats
from atlasbench_registry.network import Batch, Step


class Discriminator(nn.Module):
    """`scales` are the columns D1 to D7."""

    def __init__(self, classes: int, width: int) -> None:
        super().__init__()
        w = width
        columns = [
            *([classes, w, w, w], [w, w], [w, w, w], [w, 2 * w]),
            *([2 * w] * 3, [2 * w, 4 * w], [4 * w, 4 * w, 4 * w, 8 * w]),
        ]
        self.scales = nn.ModuleList(
            nn.Sequential(*(_layer(*pair, stride=1 + index % 2) for pair in pairwise(widths)))
            for index, widths in enumerate(columns)
        )

    def forward(self, image: Tensor, predicted: Tensor, truth: Tensor) -> Tensor:
        """Eq. 4: the mean over scales of the L1 distance between the masked images' features."""
        features = torch.cat([image * predicted, image * truth])
        features, distances = features.contiguous(memory_format=torch.channels_last_3d), []
        for scale in self.scales:
            features = scale(features)
            first, second = features.chunk(2)
            distances.append((first - second).abs().mean(dtype=torch.float32))
        return torch.stack(distances).mean()


def _layer(inputs: int, outputs: int, stride: int) -> nn.Module:
    # With no learnt scale, the discriminator cannot win by inflating its features.
    norm = nn.BatchNorm3d(outputs, affine=False, track_running_stats=False)
    convolution = nn.Conv3d(inputs, outputs, 3, stride, padding=1, bias=False)
    return nn.Sequential(convolution, norm, nn.LeakyReLU(0.2, inplace=True))


class AdversarialParams(SelectionParams):
    clip: PositiveFloat = 0.05
    """The discriminator's weights are clipped to ± this."""
    masked_image: Literal["z-scored", "positive"] = "z-scored"
    """What the labels mask for the discriminator. `positive` is the scan scaled to 0..1."""


class FcnSeGan(FcnSe):
    """FCN-SE, also trained against a discriminator's multi-scale L1 distance."""

    name = "fcn-se-gan"
    params: AdversarialParams
    _predicted: Tensor

    def build(self) -> nn.Module:
        discriminator = Discriminator(self.task.classes, self.params.channels)
        return nn.ModuleDict({"generator": super().build(), "discriminator": discriminator})

    @property
    def generator(self) -> nn.Module:
        return self.module.get_submodule("generator")

    @property
    def discriminator(self) -> nn.Module:
        return self.module.get_submodule("discriminator")

    def channels(self, case: Case) -> Floats:
        """The generator sees the scans. The discriminator sees the first, or its positive form."""
        if self.params.masked_image == "z-scored":
            return super().channels(case)
        # A z-score is 0 in average tissue, where a product would hide the labels.
        positive = (case.image - case.image.min()) / (np.ptp(case.image) or 1)
        return np.concatenate([super().channels(case), positive[None]])

    def forward(self, batch: Batch) -> Tensor:
        return super().forward(replace(batch, image=batch.image[:, : self.task.scans]))

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {
            name: self.optimizer_for(part.parameters())
            for name, part in self.module.named_children()
        }

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        if step.optimizer == "discriminator":
            return -self._distance(batch, self._predicted, labels)
        logits = self.forward(batch)
        predicted = logits.float().softmax(1)
        # The discriminator steps next, on the same batch, and is spared a second forward pass.
        self._predicted = predicted.detach()
        return self.segmentation_loss(logits, labels) + self._distance(batch, predicted, labels)

    def after_step(self, step: Step) -> None:
        if step.optimizer == "discriminator":
            for weight in self.discriminator.parameters():
                weight.clamp_(-self.params.clip, self.params.clip)

    def _distance(self, batch: Batch, predicted: Tensor, labels: Tensor) -> Tensor:
        truth = torch.zeros_like(predicted).scatter_(1, labels[:, None], 1)
        image = (
            batch.image[:, :1] if self.params.masked_image == "z-scored" else batch.image[:, -1:]
        )
        distance: Tensor = self.discriminator(image, predicted, truth)
        return distance
