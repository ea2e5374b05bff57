"""The tensors that a network is fed, and the way it asks for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from atlasbench_registry.values import Case, Example, Floats, Shape


@dataclass(frozen=True)
class Batch:
    """A network's input.

    `image` is (batch, channels, x, y, z); the atlas tensors are (batch, atlases, x, y, z).
    """

    image: Tensor
    atlas_images: Tensor
    atlas_labels: Tensor

    def map(self, change: Callable[[Tensor], Tensor]) -> "Batch":
        return Batch(change(self.image), change(self.atlas_images), change(self.atlas_labels))

    def to(self, device: torch.device) -> "Batch":
        """Move to `device`, channels last."""
        # A copy to the host must have ended before anyone reads it.
        layout, queued = torch.channels_last_3d, torch.device(device).type != "cpu"
        return self.map(lambda part: part.to(device, memory_format=layout, non_blocking=queued))

    @staticmethod
    def of(case: Case, channels: Floats) -> "Batch":
        """A whole case as a batch of one."""
        parts = channels, case.atlases.images, case.atlases.labels
        return Batch(*(torch.from_numpy(part)[None] for part in parts))

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        return Batch(
            torch.cat([batch.image for batch in batches]),
            torch.cat([batch.atlas_images for batch in batches]),
            torch.cat([batch.atlas_labels for batch in batches]),
        )


@dataclass(frozen=True)
class Step:
    """Where training stands: `progress` runs from 0 to 1, and `optimizer` is the one to step."""

    progress: float
    optimizer: str


class Sampler(Protocol):
    """Cuts augmented patches out of one training example."""

    example: Example
    rng: np.random.Generator

    def centre(self, shape: Shape, foreground: float) -> Floats:
        """Draw a centre for a patch. With probability `foreground` it covers a random class."""

    def patch(self, shape: Shape, centre: Floats) -> tuple[Batch, Tensor]:
        """Return a batch of one and its (1, x, y, z) classes, on the host or on the GPU.

        A slice is a thin patch.
        """


def without_margin(volumes: Tensor, margin: Shape) -> Tensor:
    """Cut `margin` voxels off both ends of the last three axes."""
    sizes = zip(margin, volumes.shape[-3:], strict=True)
    x, y, z = (slice(extra, size - extra) for extra, size in sizes)
    return volumes[..., x, y, z]
