"""The modules of Shi's Figs. 2 to 5, and the network of Fig. 1."""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, max_pool2d, pad, scaled_dot_product_attention

from atlasbench_methods.layers import bottleneck, convolution_2d

Connection = Literal["plain", "residual", "dense"]
Pooling = Literal["average", "max", "both"]

_LEVELS = 5
_LOW_LEVELS = 2


class Block(nn.Module):
    """Two convolutions. In a dense block, the second also sees the block's input."""

    def __init__(self, inputs: int, outputs: int, connection: Connection) -> None:
        super().__init__()
        self.dense = connection == "dense"
        self.first = convolution_2d(inputs, outputs)
        self.second = convolution_2d(outputs + inputs * self.dense, outputs)
        self.shortcut = nn.Conv2d(inputs, outputs, 1) if connection == "residual" else None

    def forward(self, features: Tensor) -> Tensor:
        first = self.first(features)
        result: Tensor = self.second(torch.cat([features, first], 1) if self.dense else first)
        return result if self.shortcut is None else result + self.shortcut(features)


class SpatialAttention(nn.Module):
    """LFSAM, eqs. 1 and 2: every position attends to every other."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.project = nn.Linear(width, 3 * width, bias=False)
        self.alpha = nn.Parameter(torch.zeros(()))

    def forward(self, features: Tensor) -> Tensor:
        pixels = features.movedim(1, -1)
        query, key, value = self.project(pixels.flatten(1, 2))[:, None].chunk(3, -1)
        attended = scaled_dot_product_attention(query, key, value, scale=1)
        return features + self.alpha * attended.reshape(pixels.shape).movedim(-1, 1)


class ChannelAttention(nn.Module):
    """HFCAM, eqs. 3 and 4: every channel attends to every other."""

    def __init__(self) -> None:
        super().__init__()
        self.beta = nn.Parameter(torch.zeros(()))

    def forward(self, features: Tensor) -> Tensor:
        # Sums over all positions are too large for half precision to feed a softmax.
        with torch.autocast(features.device.type, enabled=False):
            channels = features.flatten(2).float()
            attended = (channels @ channels.mT).softmax(-1) @ channels
        return features + self.beta * attended.view(features.shape).to(features.dtype)


class ContextExtraction(nn.Module):
    """CHFEM: three resolutions in parallel, added one at a time, that exchange their features."""

    def __init__(self, width: int, branches: tuple[int, int, int]) -> None:
        super().__init__()
        self.enter = nn.ModuleList(
            Block(*pair, "dense") for pair in zip((width, *branches), branches, strict=False)
        )
        self.exchanges = nn.ModuleList(
            nn.ModuleList(Block(sum(branches[:count]), wide, "dense") for wide in branches[:count])
            for count in (2, 3)
        )
        self.leave = nn.ModuleList(nn.Conv2d(wide, width, 1) for wide in branches)

    def forward(self, features: Tensor) -> Tensor:
        streams = [self.enter[0](features)]
        for enter, exchange in zip(self.enter[1:], self.exchanges, strict=True):
            streams.append(enter(max_pool2d(streams[-1], 2)))
            streams = [
                block(torch.cat([_resized(other, own) for other in streams], 1))
                for block, own in zip(exchange.children(), streams, strict=True)
            ]
        outputs = (leave(stream) for leave, stream in zip(self.leave, streams, strict=True))
        first, second, third = (_resized(output, features) for output in outputs)
        return first + second + third


def _resized(features: Tensor, like: Tensor) -> Tensor:
    shrink = features.shape[-1] // like.shape[-1]
    resized: Tensor = (
        max_pool2d(features, shrink) if shrink > 1 else interpolate(features, like.shape[2:])
    )
    return resized


class CrossAttention(nn.Module):
    """CCAM, eq. 5: the decoder's global context weighs the channels of a skip connection."""

    def __init__(self, width: int, pooling: Pooling) -> None:
        super().__init__()
        self.pooling = pooling
        self.excite = bottleneck(width, width // 4, width)
        self.low_level = convolution_2d(width, width)

    def forward(self, high: Tensor, low: Tensor) -> Tensor:
        average, peak = high.mean((2, 3)), high.amax((2, 3))
        context = {"average": average, "max": peak, "both": average + peak}[self.pooling]
        weighted: Tensor = self.low_level(low) * self.excite(context).sigmoid()[..., None, None]
        return high + weighted


class AttentionNet(nn.Module):
    """A five-level 2D U-Net. `ccam` is the pooling of its CCAMs, or None for none."""

    def __init__(
        self,
        inputs: int,
        classes: int,
        width: int,
        connection: Connection = "plain",
        *,
        lfsam: bool = False,
        chfem: bool = False,
        hfcam: bool = False,
        ccam: Pooling | None = None,
    ) -> None:
        super().__init__()
        widths = [width * 2**level for level in range(_LEVELS)]
        stages = [
            nn.Sequential(Block(a, b, connection))
            for a, b in zip((inputs, *widths), widths, strict=False)
        ]
        for level in range(_LOW_LEVELS if lfsam else 0):
            stages[level].append(SpatialAttention(widths[level]))
        if chfem:
            branches = -(-width // 2), width, 2 * width
            stages[_LOW_LEVELS].append(ContextExtraction(widths[_LOW_LEVELS], branches))
        if hfcam:
            stages[_LOW_LEVELS].append(ChannelAttention())
        self.encoder = nn.ModuleList(stages)
        self.upsample = nn.ModuleList(nn.ConvTranspose2d(2 * n, n, 2, 2) for n in widths[:-1])
        self.cross = nn.ModuleList(
            [CrossAttention(n, ccam) for n in widths[:_LOW_LEVELS]] if ccam else []
        )
        self.decoder = nn.ModuleList(
            Block(n if level < len(self.cross) else 2 * n, n, connection)
            for level, n in enumerate(widths[:-1])
        )
        self.classify = nn.Conv2d(width, classes, 1)

    def forward(self, features: Tensor) -> Tensor:
        height, width = features.shape[2:]
        # Table V's 24² input does not survive four poolings.
        features = pad(features, [0, -width % 16, 0, -height % 16])
        skips: list[Tensor] = []
        for stage in self.encoder:
            skips.append(stage(max_pool2d(skips[-1], 2) if skips else features))
        features = skips.pop()
        for level in reversed(range(len(skips))):
            pair = self.upsample[level](features), skips[level]
            joined = self.cross[level](*pair) if level < len(self.cross) else torch.cat(pair, 1)
            features = self.decoder[level](joined)
        logits: Tensor = self.classify(features)[..., :height, :width]
        return logits
