"""Shi's network and its 2D baselines as plugins, with the paper's settings as defaults."""

from typing import Literal, Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn

from atlasbench_methods.attention.maps import attention_maps
from atlasbench_methods.attention.modules import AttentionNet, Connection, Pooling
from atlasbench_methods.slices import SliceNetwork, ViewParams, as_volumes
from atlasbench_registry import Case, Probabilities
from atlasbench_registry.network import Batch, Loss, Optimizer, Schedule

Input = Literal["one", "adjacent", "orthogonal"]


class PlanarParams(ViewParams):
    channels: PositiveInt = 64
    """Width of the first level; it doubles at each of the next four."""
    input: Input = "one"
    """One slice, three adjacent ones, or the three orthogonal planes through a slice's centre."""
    patch: tuple[PositiveInt, PositiveInt] = (32, 32)
    """A slice's size in pixels."""
    batch_size: int = Field(32, ge=2)
    loss: Loss = "ce"
    optimizer: Optimizer = "sgd"
    learning_rate: float = Field(0.01, gt=0)
    schedule: Schedule = "poly"
    weight_decay: float = Field(1e-5, ge=0)

    @model_validator(mode="after")
    def _orthogonal_planes_are_square(self) -> Self:
        if self.input == "orthogonal" and (self.patch[0] != self.patch[1] or self.patch[0] % 2):
            raise ValueError("orthogonal input needs a square patch with an even side")
        return self


class AttentionParams(PlanarParams):
    prediction_only = PlanarParams.prediction_only | {"note_maps"}

    input: Input = "adjacent"
    connection: Connection = "dense"
    """The connections within each block."""
    chfem: bool = True
    """Multi-resolution context at the third level."""
    lfsam: bool = True
    """Spatial attention at the first two levels."""
    hfcam: bool = True
    """Channel attention at the third level."""
    ccam: bool = True
    """Attention on the first two skip connections."""
    ccam_pooling: Pooling = "both"
    """How CCAM gathers the decoder's context."""
    note_maps: bool = False
    """Records a slice of each test scan and its attention maps, for `atlasbench maps` (Fig. 7)."""


class UNet2d(SliceNetwork):
    """Shi's network with every switch off: a five-level 2D U-Net."""

    name = "unet-2d"
    source = "Shi et al. 2020, IEEE JBHI, doi:10.1109/JBHI.2020.2994114"
    params: PlanarParams

    @property
    def input_channels(self) -> int:
        return self.task.scans * (1 if self.params.input == "one" else 3)

    def build(self) -> nn.Module:
        return AttentionNet(self.input_channels, self.task.classes, self.params.channels)

    def neighbours(self) -> int:
        return {"one": 0, "adjacent": 1, "orthogonal": self.plane_shape()[0] // 2}[
            self.params.input
        ]

    def planes(self, slabs: Tensor) -> Tensor:
        if self.params.input != "orthogonal":
            return super().planes(slabs)
        cubes, middle = slabs[..., :-1], self.neighbours()
        return torch.stack([cubes.select(axis, middle) for axis in (3, 2, 1)], 1)


class HierarchicalAttention(UNet2d):
    """A 2.5D U-Net with spatial, channel and cross-connection attention."""

    name = "hierarchical-attention"
    params: AttentionParams
    predicts_by_default_windows = True

    def build(self) -> nn.Module:
        params = self.params
        return AttentionNet(
            self.input_channels,
            self.task.classes,
            params.channels,
            params.connection,
            lfsam=params.lfsam,
            chfem=params.chfem,
            hfcam=params.hfcam,
            ccam=params.ccam_pooling if params.ccam else None,
        )

    def predict_probabilities(self, case: Case) -> Probabilities:
        found = super().predict_probabilities(case)
        if self.params.note_maps:
            self.notes["maps"] = attention_maps(self, case, found.labels)
        return found


class UNetPlusPlus(UNet2d):
    """MONAI's 2D U-Net++, with the logits of its four outputs averaged."""

    name = "unet-plus-plus"
    source = "Zhou et al. 2018, as compared by Shi et al. 2020"
    size_multiple = 16

    def build(self) -> nn.Module:
        from monai.networks.nets.basic_unetplusplus import BasicUNetPlusPlus

        widths = [self.params.channels * factor for factor in (1, 2, 4, 8, 16, 1)]
        sizes = 2, self.input_channels, self.task.classes, widths
        return BasicUNetPlusPlus(
            *sizes, deep_supervision=True, act="relu", norm="batch", bias=False
        )

    def forward(self, batch: Batch) -> Tensor:
        logits = torch.stack(self.module(self.inputs(batch))).mean(0)
        return as_volumes(logits, len(batch.image), self.axis)
