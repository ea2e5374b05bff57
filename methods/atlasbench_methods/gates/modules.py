"""The three-level U-Net of Sun's Fig. 1, alone and with its anatomical attention subnetwork."""

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool3d


def double_convolution(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv3d(inputs, outputs, 3, padding=1, bias=False),
        nn.BatchNorm3d(outputs),
        nn.ReLU(inplace=True),
        nn.Conv3d(outputs, outputs, 3, padding=1, bias=False),
        nn.BatchNorm3d(outputs),
        nn.ReLU(inplace=True),
    )


class AnatomicalGate(nn.Module):
    """Weighs image and atlas features voxel by voxel and adds them (eqs. 2-4)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        # The two parallel convolutions of eqs. 2 and 3, as one.
        self.weigh = nn.Conv3d(2 * width, 2 * width, 1)

    def forward(self, image: Tensor, atlas: Tensor) -> Tensor:
        image_weight, atlas_weight = self.weigh(torch.cat([image, atlas], 1)).sigmoid().chunk(2, 1)
        gated: Tensor = image_weight * image + atlas_weight * atlas
        return gated


class Pathway(nn.Module):
    """A U-Net up to its last concatenation, cut into four stages where the gates stand."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.widths = (width, 2 * width, 4 * width, 2 * width)
        outputs = (width, 2 * width, 4 * width, 2 * width)
        self.blocks = nn.ModuleList(
            double_convolution(before, after)
            for before, after in zip((inputs, *self.widths[:3]), outputs, strict=True)
        )
        # 3³, not the text's 2³: only that gives the parameter counts of Table X.
        self.upsample = nn.ModuleList(
            nn.ConvTranspose3d(wide, wide // 2, 3, stride=2, padding=1, output_padding=1)
            for wide in outputs[2:]
        )

    def forward(self, stage: int, features: Tensor, skips: list[Tensor]) -> Tensor:
        features = self.blocks[stage](features)
        if stage < 2:
            skips.append(features)
            return max_pool3d(features, 2)
        return torch.cat([self.upsample[stage - 2](features), skips.pop()], 1)


class Segmenter(nn.Module):
    """The segmentation subnetwork. With `atlas_channels`, a gate follows each of its stages."""

    def __init__(self, classes: int, width: int, atlas_channels: int = 0) -> None:
        super().__init__()
        self.image_path = Pathway(1, width)
        self.atlas_path = Pathway(atlas_channels, width) if atlas_channels else None
        gated_widths = self.image_path.widths if atlas_channels else ()
        self.gates = nn.ModuleList(AnatomicalGate(wide) for wide in gated_widths)
        self.head = nn.Sequential(
            double_convolution(2 * width, width), nn.Conv3d(width, classes, 1)
        )

    def forward(self, image: Tensor, atlases: Tensor | None = None) -> Tensor:
        image_skips: list[Tensor] = []
        atlas_skips: list[Tensor] = []
        for stage in range(4):
            image = self.image_path(stage, image, image_skips)
            if self.atlas_path is not None:
                atlases = self.atlas_path(stage, atlases, atlas_skips)
                image = self.gates[stage](image, atlases)
        logits: Tensor = self.head(image)
        return logits
