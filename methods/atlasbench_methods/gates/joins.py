"""The ways in which atlas labels enter a network."""

from typing import Literal

import torch
from torch import Tensor, nn

Joining = Literal["none", "gate", "concatenate", "input"]


class AnatomicalGate(nn.Module):
    """Weighs image and atlas features voxel by voxel and adds them (eqs. 2-4)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        # The two parallel convolutions of eqs. 2 and 3, as one.
        self.weigh = nn.Conv3d(2 * width, 2 * width, 1)

    def forward(self, image: Tensor, atlas: Tensor) -> Tensor:
        image_weight, atlas_weight = self.weigh(torch.cat([image, atlas], 1)).sigmoid().chunk(2, 1)
        gated: Tensor = image_weight * image + atlas_weight * atlas
        return gated


class Concatenation(nn.Module):
    def forward(self, image: Tensor, atlas: Tensor) -> Tensor:
        return torch.cat([image, atlas], 1)


def vote_shares(labels: Tensor, classes: int) -> Tensor:
    """From (batch, atlases, x, y, z) classes to each class's share of the votes."""
    votes = labels.movedim(1, -1).long()
    shares = torch.zeros(*votes.shape[:-1], classes, device=votes.device)
    shares.scatter_add_(-1, votes, shares.new_full((), 1 / votes.shape[-1]).expand_as(votes))
    return shares.movedim(-1, 1)
