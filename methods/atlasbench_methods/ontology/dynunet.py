"""MONAI's DynUNet, with its shape planned from the data by nnU-Net's rules."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from atlasbench_methods.ontology.recipe import RecipeParams, labels_for
from atlasbench_registry import Case, Shape
from atlasbench_registry.network import Batch, Network, Step

_MOST_PATCH_VOXELS = 128**3
_MOST_POOLINGS = 5


@dataclass(frozen=True)
class Topology:
    patch: Shape
    kernels: list[list[int]]
    strides: list[list[int]]


def plan_topology(shape: Shape, spacing: tuple[float, ...]) -> Topology:
    """Halve an axis while 4 voxels would remain and its voxels are under twice the finest.

    An axis gets 3-wide kernels once the others have caught up with its spacing.
    """
    size, voxel = np.array(shape, float), np.array(spacing)
    strides, kernels = [[1, 1, 1]], []
    wide = np.zeros(3, bool)
    while True:
        wide |= voxel < 2 * voxel.min()
        kernels.append(np.where(wide, 3, 1).tolist())
        halved = size >= 8
        if halved.any():
            halved &= voxel < 2 * voxel[halved].min()
        # DynUNet needs three levels, however small the scans.
        if len(strides) > _MOST_POOLINGS or (not halved.any() and len(strides) >= 3):
            break
        strides.append(np.where(halved, 2, 1).tolist())
        size, voxel = np.ceil(size / strides[-1]), voxel * strides[-1]
    return Topology(tuple((size * np.prod(strides, 0)).astype(int).tolist()), kernels, strides)


class DynUNet(Network):
    """A U-Net planned from the data by nnU-Net's rules, with deep supervision. Not nnU-Net."""

    name = "dynunet"
    source = "MONAI's DynUNet, after Isensee et al. 2021; trained as by Lyu et al. 2023"
    params: RecipeParams

    @cached_property
    def topology(self) -> Topology:
        shape = list(self.params.patch or self.task.shape)
        while not self.params.patch and math.prod(shape) > _MOST_PATCH_VOXELS:
            shape[int(np.argmax(shape))] -= 1
        return plan_topology(tuple(shape), self.task.spacing)

    def build(self) -> nn.Module:
        from monai.networks.nets import dynunet

        strides, width = self.topology.strides, self.params.channels
        return dynunet.DynUNet(
            3,
            self.task.scans,
            self.task.classes,
            self.topology.kernels,
            strides,
            strides[1:],
            filters=[width * min(2**level, 10) for level in range(len(strides))],
            deep_supervision=True,
            deep_supr_num=max(1, len(strides) - 3),
            deep_supr_output="list",
        )

    def patch_shape(self) -> Shape:
        return self.topology.patch

    def window_shape(self, case: Case) -> Shape:
        """Instance norm makes the result depend on the window, so it stays as in training."""
        return self.topology.patch

    def forward(self, batch: Batch) -> Tensor:
        outputs = self.module(batch.image)
        logits: Tensor = outputs[0] if self.module.training else outputs
        return logits

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        """Each coarser output counts half as much."""
        outputs = self.module(batch.image)
        losses = torch.stack(
            [self.segmentation_loss(out, labels_for(out, labels)) for out in outputs]
        )
        weights = 0.5 ** torch.arange(len(losses), device=losses.device)
        return torch.as_tensor((losses * weights).sum() / weights.sum(), device=losses.device)
