"""Tang's networks as plugins, with the paper's settings as defaults."""

from dataclasses import replace

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from atlasbench_methods.selection.matching import nearest_places, patches_at
from atlasbench_methods.selection.modules import (
    AtlasInput,
    AtlasPathway,
    Concatenation,
    Generator,
    Selection,
)
from atlasbench_registry import Atlases, Case, Needs, Probabilities, Shape
from atlasbench_registry.batches import without_margin
from atlasbench_registry.network import Batch, Loss, Network, NetworkParams, Schedule


class PathwayParams(NetworkParams):
    channels: PositiveInt = 32
    """Width at full resolution; it is twice that below."""
    patch: tuple[PositiveInt, PositiveInt, PositiveInt] = (24, 24, 24)
    """Patch in voxels, for training and inference."""
    batch_size: PositiveInt = 5
    loss: Loss = "ce"
    schedule: Schedule = "constant"
    overlap: float = Field(0.5, ge=0, lt=1)


class GuidedParams(PathwayParams):
    atlas_input: AtlasInput = "scaled"
    """An atlas's labels as class / (C−1), as class `numbers`, or `soft`: a channel a class."""


class SelectionParams(GuidedParams):
    prediction_only = PathwayParams.prediction_only | {"displaced"}

    displaced: float = Field(0.0, ge=0, le=1)
    """The share of atlases shifted by at least a patch when predicting (Fig. 9)."""


class MatchingParams(GuidedParams):
    prediction_only = PathwayParams.prediction_only | {"note_patches"}

    nearest: PositiveInt = 3
    """How many atlas patches guide a target patch."""
    search_radius: NonNegativeInt = 12
    """How far from the target patch they may lie: 12 makes the paper's 48³ region."""
    note_patches: bool = False
    """Records the atlas patches that each window chose (Fig. 8)."""


class TargetPathway(Network):
    """FCN-SE's target pathway alone: the paper's U-Net."""

    name = "fcn-se-unet"
    source = "Tang et al. 2020, Multi-Atlas Brain Parcellation Using Squeeze-and-Excitation FCNs"
    params: PathwayParams
    size_multiple = 4
    predicts_by_default_windows = True

    def build(self) -> nn.Module:
        return Generator(
            self.task.classes, self.params.channels, self.joins(), self.atlas_input, self.task.scans
        )

    @property
    def atlas_input(self) -> AtlasInput:
        return self.params.atlas_input if isinstance(self.params, GuidedParams) else "scaled"

    def joins(self) -> list[Selection] | list[Concatenation]:
        return []

    @property
    def generator(self) -> nn.Module:
        return self.module

    def forward(self, batch: Batch) -> Tensor:
        labels = self.encode(batch.atlas_labels)
        logits: Tensor = self.generator(batch.image, batch.atlas_images, labels)
        return logits

    def encode(self, atlas_labels: Tensor) -> Tensor:
        if self.atlas_input == "soft":
            classes = torch.arange(self.task.classes, device=atlas_labels.device)
            return (atlas_labels[:, :, None] == classes.view(-1, 1, 1, 1)).float()
        return atlas_labels / (self.task.classes - 1 if self.atlas_input == "scaled" else 1)

    def window_shape(self, case: Case) -> Shape:
        return self.patch_shape()

    def _note_corners(self) -> None:
        self.notes["window_corners"] = [list(corner) for corner in self.window_corners]


class FcnSe(TargetPathway):
    """A U-Net guided by the features of affinely aligned atlases, which it learns to weigh."""

    name = "fcn-se"
    needs = Needs(atlases="affine")
    params: SelectionParams

    def joins(self) -> list[Selection]:
        return [Selection(width) for width in AtlasPathway.widths(self.params.channels)]

    def predict_probabilities(self, case: Case) -> Probabilities:
        """Also notes each atlas's weight, summed over the five levels (Fig. 8), in every window."""
        selections = [each for each in self.generator.modules() if isinstance(each, Selection)]
        windows: list[list[float]] = []

        def note(*_: object) -> None:
            windows.extend(torch.stack([each.atlas_weights for each in selections]).sum(0).tolist())

        with self.generator.register_forward_hook(note):
            found = super().predict_probabilities(
                replace(case, atlases=self._displace(case.atlases))
            )
        self._note_corners()
        by_atlas = np.round(windows, 4).T.tolist()
        self.notes["atlas_weights"] = dict(zip(case.atlases.ids, by_atlas, strict=True))
        return found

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
    _places: list[Tensor]

    def joins(self) -> list[Concatenation]:
        count = min(self.params.nearest, self.task.atlas_count)
        return [Concatenation(width, count) for width in AtlasPathway.widths(self.params.channels)]

    def margin(self) -> Shape:
        return (self.params.search_radius,) * 3

    def forward(self, batch: Batch) -> Tensor:
        image = without_margin(batch.image, self.margin())
        pairs = zip(image[:, 0], batch.atlas_images, strict=True)
        self._places = [nearest_places(*pair, self.params.nearest) for pair in pairs]

        def chosen(regions: Tensor) -> Tensor:
            pairs = zip(self._places, regions, strict=True)
            return torch.stack([patches_at(*pair, image.shape[2:]) for pair in pairs])

        return super().forward(Batch(image, chosen(batch.atlas_images), chosen(batch.atlas_labels)))

    def predict_probabilities(self, case: Case) -> Probabilities:
        """If asked, also notes each window's atlas patches, nearest first (Fig. 8)."""
        if not self.params.note_patches:
            return super().predict_probabilities(case)
        windows: list[Tensor] = []
        with self.generator.register_forward_hook(lambda *_: windows.extend(self._places)):
            found = super().predict_probabilities(case)
        self._note_corners()
        origins = np.subtract(np.reshape(self.window_corners, (-1, 3)), self.margin())
        self.notes["atlas_patches"] = [
            [
                {"atlas": case.atlases.ids[atlas], "corner": (origin + corner).tolist()}
                for atlas, *corner in places.tolist()
            ]
            for origin, places in zip(origins, windows, strict=True)
        ]
        return found
