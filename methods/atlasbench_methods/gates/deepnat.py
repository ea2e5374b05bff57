"""DeepNAT (Wachinger et al. 2018), evaluated for all patches at once."""

from collections.abc import Iterator

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, max_pool3d, pad

from atlasbench_methods.gates import coordinates
from atlasbench_methods.gates.crf import dense_crf
from atlasbench_methods.gates.joins import AnatomicalGate
from atlasbench_methods.gates.methods import (
    BackboneParams,
    GuidedNetwork,
    GuidedParams,
    SunNetwork,
)
from atlasbench_registry import Case, Floats
from atlasbench_registry.network import Batch, Step

NEIGHBOURS = [(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)]


class Stage(nn.Sequential):
    """Convolution and 2³ pooling. Dilation in place of stride keeps every voxel's patch."""

    def __init__(self, inputs: int, outputs: int, kernel: int, dilation: int) -> None:
        reach = kernel // 2 * dilation
        convolution = nn.Conv3d(
            inputs, outputs, kernel, padding=reach, dilation=dilation, bias=False
        )
        super().__init__(convolution, nn.BatchNorm3d(outputs), nn.ReLU(inplace=True))
        self.dilation = dilation

    def forward(self, features: Tensor) -> Tensor:
        before = self.dilation // 2
        for layer in self:
            features = layer(features)
        padded = pad(features, [before, self.dilation - before] * 3)
        return max_pool3d(padded, 2, stride=1, dilation=self.dilation)


class PatchClassifier(nn.Module):
    """Three stages, then dense layers that also get the coordinates, and a head a neighbour."""

    def __init__(
        self, outputs: int, params: "DeepNATParams", atlas_channels: int, scans: int = 1
    ) -> None:
        super().__init__()
        self.scans = scans
        widths = [params.channels, 2 * params.channels, 2 * params.channels]

        def stages(inputs: int) -> nn.ModuleList:
            sizes = zip([inputs, *widths], widths, params.kernel_radii, (1, 2, 4), strict=False)
            return nn.ModuleList(Stage(a, b, 2 * radius + 1, step) for a, b, radius, step in sizes)

        self.image_stages = stages(scans)
        self.atlas_stages = stages(atlas_channels) if atlas_channels else nn.ModuleList()
        self.gates = nn.ModuleList(map(AnatomicalGate, widths if atlas_channels else ()))
        first, second = params.dense
        self.dense = nn.Sequential(
            nn.Linear(widths[-1] + 6, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU()
        )
        self.heads = nn.ModuleList(nn.Linear(second, outputs) for _ in NEIGHBOURS)

    def forward(self, channels: Tensor, atlases: Tensor) -> Iterator[Tensor]:
        """Yield each neighbour's logits in turn, since all seven may not fit in memory."""
        features = channels[:, : self.scans]
        for index, stage in enumerate(self.image_stages):
            features = stage(features)
            if self.gates:
                atlases = self.atlas_stages[index](atlases)
                features = self.gates[index](features, atlases)
        hidden = self.dense(
            torch.cat([features, channels[:, self.scans :].to(features)], 1).movedim(1, -1)
        )
        return (head(hidden).movedim(-1, 1).float().contiguous() for head in self.heads)


class DeepNATParams(BackboneParams):
    prediction_only = BackboneParams.prediction_only | {"crf_iterations", "crf_weight"}

    channels: PositiveInt = 32
    """Width of the first stage; the other two are twice as wide."""
    kernel_radii: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] = (3, 2, 1)
    """The three convolutions are 2r+1 voxels a side."""
    dense: tuple[PositiveInt, PositiveInt] = (1024, 512)
    """Widths of the dense layers."""
    patch: tuple[PositiveInt, PositiveInt, PositiveInt] = (48, 48, 48)
    """The voxels whose patches are classified together."""
    crf_iterations: NonNegativeInt = 3
    """Mean-field iterations of the dense CRF; 0 turns it off."""
    crf_weight: float = Field(1.0, ge=0)
    """The weight of each of the CRF's two kernels."""


class GatedDeepNATParams(DeepNATParams, GuidedParams):
    pass


class DeepNAT(SunNetwork):
    """Patch classifiers for foreground and then for structures, with coordinates and a CRF."""

    name = "deepnat"
    source = "Wachinger et al. 2018, as compared by Sun et al. 2020"
    params: DeepNATParams
    size_multiple = 1

    def build(self) -> nn.Module:
        outputs = {"foreground": 1, "structures": self.task.classes - 1}
        # With one structure, the first network has said all there is to say.
        wanted = outputs.items() if self.task.classes > 2 else [("foreground", 1)]
        return nn.ModuleDict(
            {
                name: PatchClassifier(n, self.params, self.atlas_channels(), self.task.scans)
                for name, n in wanted
            }
        )

    def channels(self, case: Case) -> Floats:
        image = case.image
        return np.concatenate(
            [super().channels(case), coordinates.cartesian(image), coordinates.spectral(image)]
        )

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        losses = [
            self.segmentation_loss(logits, _shifted(labels, offset))
            for offset, logits in self._by_neighbour(batch)
        ]
        return torch.stack(losses).mean()

    def forward(self, batch: Batch) -> Tensor:
        """Each voxel averages what its own patch and its neighbours' patches say of it."""
        total = batch.image.new_zeros(())
        for (x, y, z), logits in self._by_neighbour(batch):
            total = total + _shifted(logits.exp(), (-x, -y, -z))
        averaged = (total / len(NEIGHBOURS)).clamp(min=1e-12).log()
        settings = self.params.crf_iterations, self.params.crf_weight
        pairs = zip(averaged, batch.image[:, 0], strict=True)
        return torch.stack([dense_crf(scores, image, *settings) for scores, image in pairs])

    def _by_neighbour(self, batch: Batch) -> Iterator[tuple[tuple[int, int, int], Tensor]]:
        """Log probabilities. Their cross-entropy is the sum of the two networks' own."""
        atlases = self.encode(batch.atlas_labels)
        networks = [network(batch.image, atlases) for network in self.module.children()]
        for offset, foreground, *structures in zip(NEIGHBOURS, *networks, strict=True):
            within = structures[0].log_softmax(1) if structures else 0
            yield offset, torch.cat([logsigmoid(-foreground), logsigmoid(foreground) + within], 1)


class GatedDeepNAT(DeepNAT, GuidedNetwork):
    """DeepNAT with an anatomical gate after each pooling."""

    name = "ag-deepnat"
    source = GuidedNetwork.source
    params: GatedDeepNATParams


def _shifted(volumes: Tensor, offset: tuple[int, int, int]) -> Tensor:
    """Each voxel takes the value of its neighbour at `offset`, or its own at the edge."""
    for axis, by in enumerate(offset, start=-3):
        if by:
            size = volumes.shape[axis]
            neighbours = (torch.arange(size, device=volumes.device) + by).clamp(0, size - 1)
            volumes = volumes.index_select(axis, neighbours)
    return volumes
