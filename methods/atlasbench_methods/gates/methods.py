"""Sun's networks as plugins, with the paper's settings as defaults."""

from typing import ClassVar, Literal

from pydantic import PositiveInt
from torch import Tensor, nn

from atlasbench_methods.gates.joins import Joining, vote_shares
from atlasbench_methods.gates.modules import Backbone, Segmenter
from atlasbench_registry import Needs
from atlasbench_registry.network import Batch, Loss, Network, NetworkParams, Schedule


class BackboneParams(NetworkParams):
    channels: PositiveInt = 32
    """Width of the first level; it doubles at each of the next two."""
    batch_size: PositiveInt = 1
    loss: Loss = "ce"
    schedule: Schedule = "constant"


class GuidedParams(BackboneParams):
    atlas_input: Literal["scaled", "soft"] = "scaled"
    """`scaled`: a channel an atlas, holding class / (C−1). `soft`: a channel a class, of votes."""


class SunNetwork(Network):
    """A backbone that sees the image alone."""

    source = "Sun et al. 2020, IEEE TMI, doi:10.1109/TMI.2019.2962792"
    params: BackboneParams
    size_multiple = 4
    backbone: ClassVar[Backbone]
    joining: ClassVar[Joining] = "none"

    def build(self) -> nn.Module:
        classes, width = self.task.classes, self.params.channels
        return Segmenter(
            classes, width, self.backbone, self.joining, self.atlas_channels(), self.task.scans
        )

    def forward(self, batch: Batch) -> Tensor:
        logits: Tensor = self.module(batch.image, self.encode(batch.atlas_labels))
        return logits

    def atlas_channels(self) -> int:
        return 0

    def encode(self, atlas_labels: Tensor) -> Tensor:
        return atlas_labels


class GuidedNetwork(SunNetwork):
    """A backbone that also sees the atlases' labels, by default through anatomical gates."""

    needs = Needs(atlases="deformable", atlas_images=False)
    params: GuidedParams
    joining: ClassVar[Joining] = "gate"

    def atlas_channels(self) -> int:
        return self.task.classes if self.params.atlas_input == "soft" else self.task.atlas_count

    def encode(self, atlas_labels: Tensor) -> Tensor:
        if self.params.atlas_input == "soft":
            return vote_shares(atlas_labels, self.task.classes)
        return atlas_labels / (self.task.classes - 1)


class UNet(SunNetwork):
    """A three-level 3D U-Net."""

    name = "unet"
    backbone = "unet"


class FCN(SunNetwork):
    """The U-Net without skip connections."""

    name = "fcn"
    backbone = "fcn"


class ResidualFCN(SunNetwork):
    """The FCN with residual blocks."""

    name = "rfcn"
    backbone = "residual-fcn"


class AttentionUNet(SunNetwork):
    """The U-Net with attention on its skip connections."""

    name = "attention-unet"
    backbone = "attention-unet"


class GatedUNet(GuidedNetwork):
    """The U-Net with a second pathway for atlas labels, joined by anatomical gates."""

    name = "ag-unet"
    backbone = "unet"


class GatedFCN(GuidedNetwork):
    """The FCN with anatomical gates."""

    name = "ag-fcn"
    backbone = "fcn"


class GatedResidualFCN(GuidedNetwork):
    """The residual FCN with anatomical gates."""

    name = "ag-rfcn"
    backbone = "residual-fcn"


class GatedAttentionUNet(GuidedNetwork):
    """The attention U-Net with anatomical gates."""

    name = "ag-aunet"
    backbone = "attention-unet"


class MultichannelUNet(GuidedNetwork):
    """The U-Net with atlas labels as more input channels."""

    name = "am-unet"
    backbone = "unet"
    joining = "input"


class MultichannelFCN(GuidedNetwork):
    """The FCN with atlas labels as more input channels."""

    name = "am-fcn"
    backbone = "fcn"
    joining = "input"


class ConcatenatedUNet(GuidedNetwork):
    """The gated U-Net with concatenation in place of its gates."""

    name = "ac-unet"
    backbone = "unet"
    joining = "concatenate"


class ConcatenatedFCN(GuidedNetwork):
    """The gated FCN with concatenation in place of its gates."""

    name = "ac-fcn"
    backbone = "fcn"
    joining = "concatenate"
