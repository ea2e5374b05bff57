"""Concurrent spatial and channel squeeze-and-excitation, for QuickNAT V2 and ACEnet."""

import torch
from torch import Tensor, nn

from atlasbench_methods.layers import bottleneck


class Excitation(nn.Module):
    """The larger of the features weighted by channel and weighted by pixel."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.by_channel = bottleneck(width, width // 2, width)
        self.by_pixel = nn.Conv2d(width, 1, 1)

    def forward(self, features: Tensor) -> Tensor:
        channels = self.by_channel(features.mean((2, 3))).sigmoid()[..., None, None]
        return torch.maximum(features * channels, features * self.by_pixel(features).sigmoid())
