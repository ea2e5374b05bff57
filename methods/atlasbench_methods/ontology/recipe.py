"""How Lyu et al. train their 3D networks."""

from pydantic import Field, PositiveInt
from torch import Tensor

from atlasbench_registry.network import NetworkParams, Schedule


class RecipeParams(NetworkParams):
    channels: PositiveInt = 32
    """Width of the first level; it doubles at each level below."""
    batch_size: PositiveInt = 4
    learning_rate: float = Field(5e-4, gt=0)
    schedule: Schedule = "poly"


def labels_for(features: Tensor, labels: Tensor) -> Tensor:
    """The labels at a coarser feature map's voxels."""
    x, y, z = (
        fine // coarse for fine, coarse in zip(labels.shape[1:], features.shape[2:], strict=True)
    )
    return labels[:, x // 2 :: x, y // 2 :: y, z // 2 :: z]
