"""The contract for neural networks."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from atlasbench_registry.batches import Batch, Sampler, Step, without_margin
from atlasbench_registry.losses import segmentation_loss
from atlasbench_registry.method import Method, Params
from atlasbench_registry.precision import autocast, guard_thin_inputs
from atlasbench_registry.values import Case, Floats, Labels, Shape
from atlasbench_registry.windows import logits_in_windows, tiles

__all__ = ["Batch", "Loss", "Network", "NetworkParams", "Optimizer", "Sampler", "Schedule", "Step"]

Loss = Literal["ce", "dice-ce"]
Optimizer = Literal["adamw", "sgd"]
Schedule = Literal["constant", "cosine", "poly"]


class NetworkParams(Params):
    prediction_only = frozenset({"overlap"})

    patch: Annotated[tuple[PositiveInt, ...], Field(min_length=3, max_length=3)] | None = None
    """Training patch in voxels. Unset: the median scan, up to 96 a side."""
    batch_size: PositiveInt = 2
    """Patches in a step."""
    loss: Loss = "dice-ce"
    """Cross-entropy alone, or with soft Dice."""
    optimizer: Optimizer = "adamw"
    """SGD has a momentum of 0.9."""
    learning_rate: float = Field(1e-3, gt=0)
    """The highest learning rate."""
    schedule: Schedule = "cosine"
    """How the learning rate falls. `cosine` first warms up for 3% of the budget."""
    weight_decay: float = Field(1e-4, ge=0)
    """The optimizer's weight decay."""
    foreground: float = Field(0.33, ge=0, le=1)
    """The share of patches placed on a structure."""
    overlap: float = Field(0.25, ge=0, lt=1)
    """Overlap of the windows when a scan is too large to segment whole."""


class Network(Method):
    """A method that the platform's training loop fits.

    Write `build`. Override a hook only where the method differs from its default:

    - input: `channels`, `patch_shape`, `margin`, `sample`, `forward`;
    - training: `loss`, `optimizers`, `learning_rate_factor`, `after_step`;
    - inference: `window_shape`, `predict`.

    A step calls `loss` once for each optimizer, in order, and updates only that optimizer's
    parameters. Keep everything that learns, a GAN's discriminator too, inside the built module.
    """

    params: NetworkParams
    size_multiple: ClassVar[int] = 1
    """Patches and windows are rounded up to a multiple of this, to suit the module's pooling."""
    predicts_by_default_windows: ClassVar[bool] = False
    """Set it if your `predict` leaves the scan's grid alone and calls `super().predict`."""
    window_corners: Sequence[Shape] = ()
    """Where each window of the latest prediction started, in the order in which they ran."""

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
        """The (channels, x, y, z) input. The scans come first, and get intensity augmentation."""
        image = case.image[None]
        return np.concatenate([image, case.contrasts]) if len(case.contrasts) else image

    def patch_shape(self) -> Shape:
        return self.rounded(self.params.patch or tuple(min(n, 96) for n in self.task.shape))

    def margin(self) -> Shape:
        """Voxels around a patch or window that `forward` sees but does not classify."""
        return (0, 0, 0)

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        """Draw one training patch and its classes."""
        shape, margin = self.patch_shape(), self.margin()
        wider = tuple(size + 2 * extra for size, extra in zip(shape, margin, strict=True))
        batch, labels = sampler.patch(wider, sampler.centre(shape, self.params.foreground))
        return batch, without_margin(labels, margin)

    def forward(self, batch: Batch) -> Tensor:
        """Return (batch, classes, x, y, z) logits."""
        logits: Tensor = self.module(batch.image)
        return logits

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        """The scalar that `step.optimizer` minimises."""
        return self.segmentation_loss(self.forward(batch), labels)

    def segmentation_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        return segmentation_loss(logits, labels, dice=self.params.loss == "dice-ce")

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {"segmenter": self.optimizer_for(self.module.parameters())}

    def optimizer_for(self, weights: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
        """The optimizer that `self.params` describe."""
        rate, decay = self.params.learning_rate, self.params.weight_decay
        if self.params.optimizer == "sgd":
            return torch.optim.SGD(weights, rate, momentum=0.9, weight_decay=decay)
        return torch.optim.AdamW(weights, rate, weight_decay=decay, fused=True)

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
        """The training patch, or the whole scan if no side is more than half as long again."""
        whole, patch = self.rounded(case.image.shape), self.patch_shape()
        return whole if np.divide(whole, patch).max() <= 1.5 else patch

    def predict(self, case: Case) -> Labels:
        return self.predict_in_windows(case)

    def predict_in_windows(self, case: Case) -> Labels:
        """What `predict` does by default. A training recipe may replace it."""
        tiling = tiles(case.image.shape, self.window_shape(case), self.params.overlap)
        self.window_corners = [tuple(start for start, _ in tile) for tile in tiling]
        classes = np.empty(case.image.shape, np.int16)
        volume = Batch.of(case, self.channels(case))
        self.module.eval()
        with torch.no_grad(), autocast(self.device):
            for box, logits in logits_in_windows(
                volume,
                self.window_shape(case),
                self.margin(),
                self.params.overlap,
                lambda window: self.forward(window.to(self.device)),
            ):
                classes[box] = logits.argmax(0).cpu().numpy()
        return classes

    def move_to(self, device: torch.device) -> None:
        """Put the module on `device`, with its convolutions channels-last."""
        guard_thin_inputs(self.module.to(device))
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

    def rounded(self, shape: Shape) -> Shape:
        return tuple(math.ceil(size / self.size_multiple) * self.size_multiple for size in shape)
