"""Tang's networks as plugins, with the paper's settings as defaults."""

from dataclasses import replace

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from atlasbench_methods.selection.matching import nearest_patches
from atlasbench_methods.selection.modules import AtlasPathway, Concatenation, Generator, Selection
from atlasbench_registry import Atlases, Case, Labels, Needs, Shape
from atlasbench_registry.batches import without_margin
from atlasbench_registry.network import Batch, Loss, Network, NetworkParams, Schedule
from atlasbench_registry.windows import tiles


class PathwayParams(NetworkParams):
    channels: PositiveInt = 32
    """Width at full resolution; it is twice that below."""
    patch: tuple[PositiveInt, PositiveInt, PositiveInt] = (24, 24, 24)
    """Patch in voxels, for training and inference."""
    batch_size: PositiveInt = 5
    loss: Loss = "ce"
    schedule: Schedule = "constant"
    overlap: float = Field(0.5, ge=0, lt=1)


class SelectionParams(PathwayParams):
    prediction_only = PathwayParams.prediction_only | {"displaced"}

    displaced: float = Field(0.0, ge=0, le=1)
    """The share of atlases shifted by at least a patch when predicting (Fig. 9)."""


class MatchingParams(PathwayParams):
    nearest: PositiveInt = 3
    """How many atlas patches guide a target patch."""
    search_radius: NonNegativeInt = 12
    """How far from the target patch they may lie: 12 makes the paper's 48³ region."""


class TargetPathway(Network):
    """FCN-SE's target pathway alone: the paper's U-Net."""

    name = "fcn-se-unet"
    source = "Tang et al. 2020, Multi-Atlas Brain Parcellation Using Squeeze-and-Excitation FCNs"
    params: PathwayParams
    size_multiple = 4

    def build(self) -> nn.Module:
        return Generator(self.task.classes, self.params.channels, self.joins())

    def joins(self) -> list[Selection] | list[Concatenation]:
        return []

    @property
    def generator(self) -> nn.Module:
        return self.module

    def forward(self, batch: Batch) -> Tensor:
        labels = batch.atlas_labels / (self.task.classes - 1)
        logits: Tensor = self.generator(batch.image, batch.atlas_images, labels)
        return logits

    def window_shape(self, case: Case) -> Shape:
        return self.patch_shape()


class FcnSe(TargetPathway):
    """A U-Net guided by the features of affinely aligned atlases, which it learns to weigh."""

    name = "fcn-se"
    needs = Needs(atlases="affine")
    params: SelectionParams

    def joins(self) -> list[Selection]:
        return [Selection(width) for width in AtlasPathway.widths(self.params.channels)]

    def predict(self, case: Case) -> Labels:
        """Also notes each atlas's weight, summed over the five levels (Fig. 8), in every window."""
        selections = [each for each in self.generator.modules() if isinstance(each, Selection)]
        windows: list[list[float]] = []

        def note(*_: object) -> None:
            windows.append(
                torch.stack([each.atlas_weights[0] for each in selections]).sum(0).tolist()
            )

        with self.generator.register_forward_hook(note):
            classes = super().predict(replace(case, atlases=self._displace(case.atlases)))
        tiling = case.image.shape, self.window_shape(case), self.params.overlap
        self.notes["window_corners"] = [[start for start, _ in each] for each in tiles(*tiling)]
        by_atlas = np.round(windows, 4).T.tolist()
        self.notes["atlas_weights"] = dict(zip(case.atlases.ids, by_atlas, strict=True))
        return classes

    def _displace(self, atlases: Atlases) -> Atlases:
        count = round(self.params.displaced * len(atlases.ids))
        if count == 0:
            return atlases
        rng, images, labels = (
            np.random.default_rng(self.task.seed),
            atlases.images.copy(),
            atlases.labels.copy(),
        )
        size = np.array(labels.shape[1:])
        least = np.minimum(self.patch_shape(), size // 2)
        for atlas in rng.permutation(len(labels))[:count]:
            shift = rng.integers(least, size - least, endpoint=True)
            for stack in (images, labels):
                stack[atlas] = np.roll(stack[atlas], shift, (0, 1, 2))
        return Atlases(atlases.ids, images, labels)


class MultiAtlasFcn(TargetPathway):
    """A U-Net guided by the three atlas patches nearest in intensity."""

    name = "ma-fcn"
    needs = Needs(atlases="affine")
    params: MatchingParams

    def joins(self) -> list[Concatenation]:
        count = min(self.params.nearest, self.task.atlas_count)
        return [Concatenation(width, count) for width in AtlasPathway.widths(self.params.channels)]

    def margin(self) -> Shape:
        return (self.params.search_radius,) * 3

    def forward(self, batch: Batch) -> Tensor:
        image = without_margin(batch.image, self.margin())
        regions = zip(image[:, 0], batch.atlas_images, batch.atlas_labels, strict=True)
        images, labels = zip(
            *(nearest_patches(*r, self.params.nearest) for r in regions), strict=True
        )
        return super().forward(Batch(image, torch.stack(images), torch.stack(labels)))
