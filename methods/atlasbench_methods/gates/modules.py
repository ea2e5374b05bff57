"""The three-level encoder-decoder of Sun's Fig. 1, for each backbone and way of joining."""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool3d

from atlasbench_methods.gates.joins import AnatomicalGate, Concatenation, Joining
from atlasbench_methods.layers import convolution_3d

Backbone = Literal["fcn", "unet", "residual-fcn", "attention-unet"]


class Block(nn.Module):
    """Two convolutions, with a shortcut around them in a residual backbone."""

    def __init__(self, inputs: int, outputs: int, backbone: Backbone) -> None:
        super().__init__()
        self.body = nn.Sequential(convolution_3d(inputs, outputs), convolution_3d(outputs, outputs))
        self.shortcut = nn.Conv3d(inputs, outputs, 1) if backbone == "residual-fcn" else None

    def forward(self, features: Tensor) -> Tensor:
        result: Tensor = self.body(features)
        return result if self.shortcut is None else result + self.shortcut(features)


class Pathway(nn.Module):
    """A backbone up to its last block, cut into four stages where the gates stand.

    `widths` are the stages' outputs; `growth` is what joining multiplies them by.
    """

    def __init__(self, inputs: int, width: int, backbone: Backbone, growth: int = 1) -> None:
        super().__init__()
        self.has_skips = backbone.endswith("unet")
        decoded = 2 if self.has_skips else 1
        self.widths = (width, 2 * width, 2 * width * decoded, width * decoded)
        before = (inputs, *(growth * wide for wide in self.widths[:3]))
        after = (width, 2 * width, 4 * width, 2 * width)
        self.blocks = nn.ModuleList(
            Block(*pair, backbone) for pair in zip(before, after, strict=True)
        )
        # 3³, not the text's 2³: only that gives the parameter counts of Table X.
        self.upsample = nn.ModuleList(
            nn.ConvTranspose3d(wide, wide // 2, 3, stride=2, padding=1, output_padding=1)
            for wide in after[2:]
        )
        self.attention = nn.ModuleList()
        if backbone == "attention-unet":
            from monai.networks.nets.attentionunet import AttentionBlock

            self.attention.extend(AttentionBlock(3, -(-n // 2), n, n) for n in (2 * width, width))

    def forward(self, stage: int, features: Tensor, skips: list[Tensor]) -> Tensor:
        features = self.blocks[stage](features)
        if stage < 2:
            skips.append(features)
            return max_pool3d(features, 2)
        features, skip = self.upsample[stage - 2](features), skips.pop()
        if self.attention:
            skip = self.attention[stage - 2](features, skip)
        return torch.cat([features, skip], 1) if self.has_skips else features


class Segmenter(nn.Module):
    """The segmentation subnetwork and, for gates or concatenation, the atlases' twin of it."""

    def __init__(
        self,
        classes: int,
        width: int,
        backbone: Backbone,
        joining: Joining,
        atlas_channels: int,
        scans: int = 1,
    ) -> None:
        super().__init__()
        self.joining, growth = joining, 2 if joining == "concatenate" else 1
        inputs = scans + atlas_channels if joining == "input" else scans
        self.image_path = Pathway(inputs, width, backbone, growth)
        self.joins = nn.ModuleList()
        if joining in ("gate", "concatenate"):
            self.atlas_path = Pathway(atlas_channels, width, backbone)
            self.joins.extend(
                AnatomicalGate(wide) if joining == "gate" else Concatenation()
                for wide in self.image_path.widths
            )
        self.head = nn.Sequential(
            Block(growth * self.image_path.widths[-1], width, backbone),
            nn.Conv3d(width, classes, 1),
        )

    def forward(self, image: Tensor, atlases: Tensor) -> Tensor:
        if self.joining == "input":
            image = torch.cat([image, atlases], 1)
        image_skips: list[Tensor] = []
        atlas_skips: list[Tensor] = []
        for stage in range(4):
            image = self.image_path(stage, image, image_skips)
            if self.joins:
                atlases = self.atlas_path(stage, atlases, atlas_skips)
                image = self.joins[stage](image, atlases)
        logits: Tensor = self.head(image)
        return logits
