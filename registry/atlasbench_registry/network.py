"""The contract for neural networks."""

import math
from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from atlasbench_registry.batches import Batch, Sampler, Step
from atlasbench_registry.losses import segmentation_loss
from atlasbench_registry.method import Method, Params
from atlasbench_registry.precision import autocast
from atlasbench_registry.values import Case, Floats, Labels, Shape
from atlasbench_registry.windows import classify_in_windows

__all__ = ["Batch", "Network", "NetworkParams", "Sampler", "Step"]


class NetworkParams(Params):
    patch: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """Training patch in voxels. Unset: the median scan, up to 96 a side."""
    batch_size: PositiveInt = 2
    """Patches in a step."""
    loss: Literal["ce", "dice-ce"] = "dice-ce"
    """Cross-entropy alone, or with soft Dice."""
    learning_rate: float = Field(1e-3, gt=0)
    """The highest learning rate."""
    schedule: Literal["constant", "cosine", "poly"] = "cosine"
    """How the learning rate falls. `cosine` first warms up for 3% of the budget."""
    weight_decay: float = Field(1e-4, ge=0)
    """AdamW's weight decay."""
    foreground: float = Field(0.33, ge=0, le=1)
    """The share of patches placed on a structure."""
    overlap: float = Field(0.25, ge=0, lt=1)
    """Overlap of the windows when a scan is too large to segment whole."""


class Network(Method):
    """A method that the platform's training loop fits.

    Write `build`. Override a hook only where the method differs from its default:

    - input: `channels`, `patch_shape`, `sample`, `forward`;
    - training: `loss`, `optimizers`, `learning_rate_factor`, `after_step`;
    - inference: `window_shape`, `predict`.

    A step calls `loss` once for each optimizer, in order, and updates only that optimizer's
    parameters. Keep everything that learns, a GAN's discriminator too, inside the built module.
    """

    params: NetworkParams
    size_multiple: ClassVar[int] = 1
    """Patches and windows are rounded up to a multiple of this, to suit the module's pooling."""

    @abstractmethod
    def build(self) -> nn.Module:
        """Make the module for `self.task` and `self.params`."""

    @cached_property
    def module(self) -> nn.Module:
        return self.build()

    @property
    def device(self) -> torch.device:
        return next(self.module.parameters()).device

    def channels(self, case: Case) -> Floats:
        """The (channels, x, y, z) input. Only channel 0 gets intensity augmentation."""
        return case.image[None]

    def patch_shape(self) -> Shape:
        return self._rounded(self.params.patch or tuple(min(n, 96) for n in self.task.shape))

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        """Draw one training patch and its classes."""
        shape = self.patch_shape()
        return sampler.patch(shape, sampler.centre(shape, self.params.foreground))

    def forward(self, batch: Batch) -> Tensor:
        """Return (batch, classes, x, y, z) logits."""
        logits: Tensor = self.module(batch.image)
        return logits

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        """The scalar that `step.optimizer` minimises."""
        return segmentation_loss(self.forward(batch), labels, dice=self.params.loss == "dice-ce")

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        adamw = torch.optim.AdamW(
            self.module.parameters(),
            lr=self.params.learning_rate,
            weight_decay=self.params.weight_decay,
            fused=True,
        )
        return {"segmenter": adamw}

    def learning_rate_factor(self, step: Step) -> float:
        """What the optimizer's initial learning rate is multiplied by."""
        if self.params.schedule == "constant":
            return 1.0
        if self.params.schedule == "poly":
            return math.pow(1 - step.progress, 0.9)
        warmup = min(1.0, 0.1 + step.progress / 0.03)
        return warmup * (1 + math.cos(math.pi * step.progress)) / 2

    def after_step(self, step: Step) -> None:
        """Runs after each optimizer's update, without gradients: clip or average weights here."""

    def window_shape(self, case: Case) -> Shape:
        """The whole scan if it is at most three patches large, else the training patch."""
        whole, patch = self._rounded(case.image.shape), self.patch_shape()
        return whole if math.prod(whole) <= 3 * math.prod(patch) else patch

    def predict(self, case: Case) -> Labels:
        parts = self.channels(case), case.atlases.images, case.atlases.labels
        volume = Batch(*(torch.from_numpy(part)[None] for part in parts))
        self.module.eval()
        with torch.no_grad(), autocast(self.device):
            return classify_in_windows(
                volume,
                self.window_shape(case),
                self.params.overlap,
                lambda window: self.forward(window.to(self.device)),
            )

    def move_to(self, device: torch.device) -> None:
        """Put the module on `device`, with its convolutions channels-last."""
        self.module.to(device)
        layouts = {4: torch.channels_last, 5: torch.channels_last_3d}
        for weight in self.module.parameters():
            if weight.dim() in layouts:
                weight.data = weight.data.to(memory_format=layouts[weight.dim()])

    def save(self, folder: Path) -> None:
        torch.save(self.module.state_dict(), folder / "weights.pt")

    def load(self, folder: Path) -> None:
        weights = torch.load(folder / "weights.pt", map_location="cpu", weights_only=True)
        self.module.load_state_dict(weights)

    @classmethod
    def kind(cls) -> Literal["network"]:
        return "network"

    def _rounded(self, shape: Shape) -> Shape:
        return tuple(math.ceil(size / self.size_multiple) * self.size_multiple for size in shape)
