"""The generator of Tang's Table I. `g1` to `g8` are its columns."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool3d

from atlasbench_methods.layers import bottleneck, convolution_3d

AtlasInput = Literal["scaled", "numbers", "soft"]


def convolutions(*widths: int) -> nn.Sequential:
    return nn.Sequential(*(convolution_3d(*pair) for pair in pairwise(widths)))


def deconvolution(inputs: int, outputs: int) -> nn.Sequential:
    upsample = nn.ConvTranspose3d(inputs, outputs, 4, stride=2, padding=1, bias=False)
    return nn.Sequential(upsample, nn.BatchNorm3d(outputs), nn.ReLU(inplace=True))


class FullPrecision(nn.Sequential):
    """Layers that stay in fp32 under mixed precision."""

    def forward(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            result: Tensor = super().forward(features.float())  # type: ignore[no-untyped-call]
        return result


class Selection(nn.Module):
    """Fig. 2: (batch, atlases, channels, x, y, z) features to one map, in two weighted sums."""

    outputs = 1

    def __init__(self, width: int) -> None:
        super().__init__()
        self.within = bottleneck(width, width // 4, width)
        # An atlas is scored beside the mean of all, so neither their order nor number matters.
        self.between = bottleneck(2, 8, 1)
        self.between[-1].register_parameter("bias", None)
        self.atlas_weights = torch.empty(0)

    def forward(self, features: Tensor) -> Tensor:
        voxels = features.movedim(2, -1).flatten(2, 4)
        channel_weights = self.within(voxels.mean(2)).sigmoid()
        maps = (voxels @ channel_weights[..., None])[..., 0]  # eq. 1
        squeezed = maps.float().mean(2)
        compared = torch.stack([squeezed, squeezed - squeezed.mean(1, keepdim=True)], -1)
        weights = self.between(compared).float().softmax(1)
        self.atlas_weights = weights.detach()[..., 0]
        selected: Tensor = (weights * maps).sum(1).to(features.dtype)  # eq. 2
        return selected.view(len(features), 1, *features.shape[3:])


class Concatenation(nn.Module):
    """MA-FCN's way: the chosen atlases' features side by side, mixed by a 1³ convolution."""

    def __init__(self, width: int, atlases: int) -> None:
        super().__init__()
        self.outputs = width
        self.mix = nn.Conv3d(atlases * width, width, 1)

    def forward(self, features: Tensor) -> Tensor:
        mixed: Tensor = self.mix(torch.cat(features.unbind(1), 1))
        return mixed


class AtlasPathway(nn.Module):
    """An FCN whose weights all atlases share, so they go through it as one batch."""

    def __init__(self, width: int, classes: int, atlas_input: AtlasInput) -> None:
        super().__init__()
        wide = 2 * width
        self.g1 = convolutions(2 + (classes if atlas_input == "soft" else 1), width, width, width)
        if atlas_input == "numbers":
            # bf16 rounds neighbouring classes above 256 to one number.
            self.g1[0] = FullPrecision(*self.g1[0].children())
        self.g3 = convolutions(width, wide, wide)
        self.g5 = nn.Sequential(deconvolution(wide, wide), convolutions(wide, wide, wide))
        self.g6 = deconvolution(wide, width)
        self.g7 = convolutions(width, width)

    @staticmethod
    def widths(width: int) -> tuple[int, ...]:
        return width, 2 * width, 2 * width, 2 * width, width

    def forward(self, inputs: Tensor) -> list[Tensor]:
        """From (batch, atlases, channels, x, y, z) to the features at five levels."""
        first = self.g1(inputs.flatten(0, 1).contiguous(memory_format=torch.channels_last_3d))
        second = self.g3(max_pool3d(first, 2))
        third = max_pool3d(second, 2)
        fourth = self.g5(third)
        levels = first, second, third, fourth, self.g7(self.g6(fourth))
        return [level.unflatten(0, inputs.shape[:2]) for level in levels]


class Generator(nn.Module):
    """The target pathway, guided at five levels through `joins`; with none, a plain U-Net."""

    def __init__(
        self,
        classes: int,
        width: int,
        joins: Sequence[Selection | Concatenation] = (),
        atlas_input: AtlasInput = "scaled",
        scans: int = 1,
    ) -> None:
        super().__init__()
        self.atlas_pathway = AtlasPathway(width, classes, atlas_input) if joins else None
        self.joins = nn.ModuleList(joins)
        a, b, c, d, e = [join.outputs for join in joins] or [0] * 5
        wide = 2 * width
        self.g1 = convolutions(scans, width, width, width)
        self.g3 = convolutions(width + a, wide, wide)
        self.g5 = nn.Sequential(deconvolution(wide + b + c, wide), convolutions(wide, wide, wide))
        self.g6 = deconvolution(2 * wide + d, width)
        self.g7 = convolutions(wide, width)
        self.g8 = nn.Conv3d(width + e, classes, 3, padding=1)

    def forward(self, image: Tensor, atlas_images: Tensor, atlas_labels: Tensor) -> Tensor:
        """`atlas_labels` are (batch, atlases, x, y, z), or have an axis of classes before x."""
        guides: list[Tensor] = []
        if self.atlas_pathway is not None:
            images = torch.stack([image[:, :1].expand_as(atlas_images), atlas_images], 2)
            labels = atlas_labels if atlas_labels.dim() == 6 else atlas_labels[:, :, None]
            inputs = torch.cat([images, labels], 2)
            levels = zip(self.joins, self.atlas_pathway(inputs), strict=True)
            guides = [join(features) for join, features in levels]

        def guided(level: int, *features: Tensor) -> Tensor:
            joined = torch.cat([*features, *guides[level : level + 1]], 1)
            return joined.contiguous(memory_format=torch.channels_last_3d)

        first = self.g1(image)
        second = self.g3(max_pool3d(guided(0, first), 2))
        fourth = self.g5(guided(2, max_pool3d(guided(1, second), 2)))
        fifth = self.g7(torch.cat([self.g6(guided(3, fourth, second)), first], 1))
        logits: Tensor = self.g8(guided(4, fifth))
        return logits
