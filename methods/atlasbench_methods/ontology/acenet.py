"""ACEnet (Li et al. 2021): a 2D network with spatial and anatomical context."""

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, interpolate, max_pool2d

from atlasbench_methods.ontology.excitation import Excitation
from atlasbench_methods.slices import SliceNetwork, View, ViewParams, as_volumes
from atlasbench_registry.network import Batch, Schedule, Step

_LEVELS = 4
_CODEWORDS = 32


class DenseBlock(nn.Module):
    """Two wide convolutions and a 1² one, each seeing all before it, then excitation."""

    def __init__(self, inputs: int, width: int, kernel: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(inputs + index * width, width, size, padding=size // 2, bias=False),
                nn.BatchNorm2d(width),
                nn.ReLU(inplace=True),
            )
            for index, size in enumerate((kernel, kernel, 1))
        )
        self.excitation = Excitation(width)

    def forward(self, features: Tensor) -> Tensor:
        for layer in self.layers[:-1]:
            features = torch.cat([features, layer(features)], 1)
        excited: Tensor = self.excitation(self.layers[-1](features))
        return excited


class ContextEncoding(nn.Module):
    """Describes a whole slice by its features' residuals from learnt codewords."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.codewords = nn.Parameter(torch.randn(_CODEWORDS, width) / width**0.5)
        self.sharpness = nn.Parameter(torch.rand(_CODEWORDS))

    def forward(self, features: Tensor) -> Tensor:
        residuals = features.flatten(2).mT[:, :, None].float() - self.codewords
        assignments = (-self.sharpness * residuals.square().sum(-1)).softmax(-1)
        return (assignments[..., None] * residuals).mean(1).relu().sum(1)


class ContextNet(nn.Module):
    def __init__(self, inputs: int, classes: int, width: int, kernel: int) -> None:
        super().__init__()
        self.encoder = nn.ModuleList(
            DenseBlock(n, width, kernel) for n in [inputs] + [width] * _LEVELS
        )
        self.decoder = nn.ModuleList(DenseBlock(2 * width, width, kernel) for _ in range(_LEVELS))
        self.context = ContextEncoding(width)
        self.presence, self.scale = nn.Linear(width, classes), nn.Linear(width, width)
        self.brain_decoder = DenseBlock(2 * width, width, kernel)
        self.brain, self.classify = nn.Conv2d(width, 1, 1), nn.Conv2d(width, classes, 1)

    def forward(self, slices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Logits of each pixel's class, of its being brain, and of each class's presence."""
        skips: list[Tensor] = []
        for block in self.encoder:
            skips.append(block(max_pool2d(skips[-1], 2) if skips else slices))
        features = skips.pop()
        context = self.context(features)
        for block in self.decoder:
            joined = torch.cat([interpolate(features, scale_factor=2), skips.pop()], 1)
            features = block(joined)
        brain = self.brain_decoder(joined)
        features = features * self.scale(context).sigmoid()[..., None, None] * brain.sigmoid()
        return self.classify(features), self.brain(brain), self.presence(context)


class ACEnetParams(ViewParams):
    channels: PositiveInt = 64
    """Width of every block."""
    kernel_radius: PositiveInt = 2
    """Convolutions are 2r+1 pixels a side."""
    neighbours: NonNegativeInt = 5
    """Slices on each side that are given as context."""
    presence_weight: float = Field(0.1, ge=0)
    """The weight of the loss on which classes a slice holds."""
    view: View = "coronal"
    batch_size: int = Field(6, ge=2)
    schedule: Schedule = "poly"


class ACEnet(SliceNetwork):
    """A 2D network with neighbouring slices, a context encoding and a skull-stripping head."""

    name = "acenet"
    source = "Li et al. 2021, as compared by Lyu et al. 2023"
    params: ACEnetParams
    size_multiple = 16

    def build(self) -> nn.Module:
        inputs, kernel = 2 * self.params.neighbours + 1, 2 * self.params.kernel_radius + 1
        return ContextNet(inputs * self.task.scans, self.task.classes, self.params.channels, kernel)

    def neighbours(self) -> int:
        return self.params.neighbours

    def forward(self, batch: Batch) -> Tensor:
        return as_volumes(self.module(self.inputs(batch))[0], len(batch.image), self.axis)

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        logits, brain, presence = self.module(self.inputs(batch))
        truth = labels.squeeze(self.axis + 1)
        present = torch.zeros_like(presence).scatter_(1, truth.flatten(1), 1)
        return (
            self.segmentation_loss(logits, truth)
            + binary_cross_entropy_with_logits(brain[:, 0], (truth > 0).float())
            + self.params.presence_weight * binary_cross_entropy_with_logits(presence, present)
        )
