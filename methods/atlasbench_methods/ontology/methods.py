"""OHSR as a plugin base for any backbone, and on Lyu's two."""

from abc import abstractmethod
from functools import cached_property
from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from atlasbench_methods.gates.modules import Segmenter
from atlasbench_methods.ontology.dynunet import DynUNet
from atlasbench_methods.ontology.recipe import RecipeParams, labels_for
from atlasbench_methods.ontology.triplets import (
    Ramp,
    draw_nearest_triplets,
    draw_triplets,
    triplet_loss,
    weight_at,
)
from atlasbench_registry import Needs
from atlasbench_registry.network import Batch, Network, Step


class OhsrParams(RecipeParams):
    lambda_max: float = Field(0.5, ge=0)
    """The greatest weight of the triplet loss."""
    lambda_schedule: Ramp = "rising"
    """How that weight moves between 0 and its greatest."""
    triplets: PositiveInt = 200
    """The most triplets that a class anchors in a step."""
    positives: Literal["any", "nearest"] = "any"
    """`any`: the nearer of two random classes. `nearest`: the anchor's nearest other classes."""


class Ohsr(Network):
    """Adds the ontology's triplet loss to a backbone's own. List it before the backbone."""

    source = "Lyu et al. 2023, Learning Ontology-Based Hierarchical Structural Relationship"
    needs = Needs(ontology=True)
    params: OhsrParams

    @abstractmethod
    def feature_layer(self) -> nn.Module:
        """The layer whose (batch, channels, x, y, z) output the loss shapes."""

    @cached_property
    def distances(self) -> Tensor:
        assert self.task.ontology is not None
        return torch.tensor(self.task.ontology.distances(), device=self.device)

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        seen: list[Tensor] = []
        with self.feature_layer().register_forward_hook(lambda _, __, output: seen.append(output)):
            segmentation = super().loss(batch, labels, step)
        features = seen[0].movedim(1, -1).flatten(0, 3)
        classes = labels_for(seen[0], labels).flatten()
        draw = draw_nearest_triplets if self.params.positives == "nearest" else draw_triplets
        triplets = draw(classes, self.distances, self.params.triplets)
        weight = weight_at(step.progress, self.params.lambda_max, self.params.lambda_schedule)
        return segmentation + weight * triplet_loss(features, classes, triplets, self.distances)


class OhsrUNet(Ohsr):
    """The three-level U-Net, with features drawn together as the ontology's branches are."""

    name = "ohsr-unet"
    size_multiple = 4

    def build(self) -> nn.Module:
        return Segmenter(
            self.task.classes, self.params.channels, "unet", "none", 0, self.task.scans
        )

    def forward(self, batch: Batch) -> Tensor:
        logits: Tensor = self.module(batch.image, batch.atlas_labels)
        return logits

    def feature_layer(self) -> nn.Module:
        return self.module.get_submodule("image_path.blocks.3")


class OhsrDynUNet(Ohsr, DynUNet):
    """DynUNet, with features drawn together as the ontology's branches are."""

    name = "ohsr-dynunet"
    params: OhsrParams

    def feature_layer(self) -> nn.Module:
        return self.module.get_submodule("upsamples.0")
