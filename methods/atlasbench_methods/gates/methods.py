"""Sun's networks as plugins, with the paper's settings as defaults."""

from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from atlasbench_methods.gates.modules import Segmenter
from atlasbench_registry import Needs
from atlasbench_registry.network import Batch, Network, NetworkParams


class UNetParams(NetworkParams):
    channels: PositiveInt = 32
    """Width of the first level; it doubles at each of the next two."""
    batch_size: PositiveInt = 1
    """Patches in a step."""
    loss: Literal["ce", "dice-ce"] = "ce"
    """Cross-entropy alone, or with soft Dice."""
    schedule: Literal["constant", "cosine", "poly"] = "constant"
    """How the learning rate falls. `cosine` first warms up for 3% of the budget."""


class GatedParams(UNetParams):
    atlas_input: Literal["scaled", "soft"] = "scaled"
    """`scaled`: a channel an atlas, holding class / (C−1). `soft`: a channel a class, of votes."""


class UNet(Network):
    """A three-level 3D U-Net that sees the image alone."""

    name = "unet"
    source = "Sun et al. 2020, IEEE TMI, doi:10.1109/TMI.2019.2962792"
    params: UNetParams
    size_multiple = 4

    def build(self) -> nn.Module:
        return Segmenter(self.task.classes, self.params.channels)


class GatedUNet(UNet):
    """The U-Net with a second pathway for atlas labels, joined by anatomical gates."""

    name = "ag-unet"
    needs = Needs(atlases="deformable", atlas_images=False)
    params: GatedParams

    def build(self) -> nn.Module:
        soft = self.params.atlas_input == "soft"
        atlas_channels = self.task.classes if soft else self.task.atlas_count
        return Segmenter(self.task.classes, self.params.channels, atlas_channels)

    def forward(self, batch: Batch) -> Tensor:
        logits: Tensor = self.module(batch.image, self._encode(batch.atlas_labels))
        return logits

    def _encode(self, labels: Tensor) -> Tensor:
        if self.params.atlas_input == "scaled":
            return labels / (self.task.classes - 1)
        votes = labels.movedim(1, -1).long()
        shares = torch.zeros(*votes.shape[:-1], self.task.classes, device=votes.device)
        shares.scatter_add_(-1, votes, shares.new_full((), 1 / votes.shape[-1]).expand_as(votes))
        return shares.movedim(-1, 1)
