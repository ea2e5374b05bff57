"""The contract for neural networks."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, wraps
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from atlasbench_registry.batches import Batch, Sampler, Step, without_margin
from atlasbench_registry.losses import segmentation_loss
from atlasbench_registry.method import Params, Probabilistic
from atlasbench_registry.muon import Muon
from atlasbench_registry.precision import autocast, place
from atlasbench_registry.probabilities import Probabilities
from atlasbench_registry.values import Case, Example, Floats, Shape
from atlasbench_registry.windows import Canvas, likeliest, logits_in_windows, tiles

__all__ = [
    "Batch",
    "Loss",
    "Network",
    "NetworkParams",
    "Optimizer",
    "Sampler",
    "Schedule",
    "Step",
    "TrainingRecipe",
]

Loss = Literal["ce", "dice-ce"]
Optimizer = Literal["adamw", "sgd", "muon"]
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
    """SGD has a momentum of 0.9. Muon steps the kernels, and Adam the other weights."""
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


def _through_recipe(forward: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Lets the recipe finish what `forward` returns. A call through `super()` is left alone."""

    @wraps(forward)
    def finished(self: "Network", *arguments: Any, **options: Any) -> Tensor:
        outputs = forward(self, *arguments, **options)
        return self.training_recipe.logits(outputs) if type(self).forward is finished else outputs

    vars(finished)["passes_through_recipe"] = True
    return finished


class Network(Probabilistic):
    """A method that the platform's training loop fits.

    Write `build`. Override a hook only where the method differs from its default:

    - input: `channels`, `patch_shape`, `margin`, `sample`, `forward`;
    - training: `loss`, `optimizers`, `learning_rate_factor`, `after_step`;
    - inference: `window_shape`, and `predict_probabilities` or `predict`.

    A step calls `loss` once for each optimizer, in order, and updates only that optimizer's
    parameters. Keep everything that learns, a GAN's discriminator too, inside the built module.
    """

    params: NetworkParams
    size_multiple: ClassVar[int] = 1
    """Patches and windows are rounded up to a multiple of this, to suit the module's pooling."""
    predicts_by_default_windows: ClassVar[bool] = False
    """Set it if your own prediction leaves the scan's grid alone and calls `super()`'s."""
    window_corners: Sequence[Shape] = ()
    """Where each window of the latest prediction started, in the order in which they ran."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not hasattr(cls.forward, "passes_through_recipe"):
            cls.forward = _through_recipe(cls.forward)  # type: ignore[method-assign]

    @cached_property
    def training_recipe(self) -> "TrainingRecipe":
        """The platform may give it another, before its module is built."""
        return TrainingRecipe(self)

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

    @_through_recipe
    def forward(self, batch: Batch) -> Tensor:
        """Return (batch, classes, x, y, z) logits."""
        logits: Tensor = self.module(batch.image)
        return logits

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        """The scalar that `step.optimizer` minimises."""
        return self.training_recipe.default_loss(batch, labels)

    def segmentation_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        return self.training_recipe.segmentation_loss(logits, labels)

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {"segmenter": self.optimizer_for(self.module.parameters())}

    def optimizer_for(self, weights: Iterable[nn.Parameter]) -> torch.optim.Optimizer:
        """The optimizer that `self.params` describe."""
        rate, decay = self.params.learning_rate, self.params.weight_decay
        if self.params.optimizer == "muon":
            return Muon(weights, rate, decay)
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

    def windows_at_once(self, window: Shape) -> int:
        """One on a CPU. On a GPU twice a step's voxels, which without gradients surely fit."""
        if self.device.type == "cpu":
            return 1
        return max(
            1, 2 * self.params.batch_size * math.prod(self.patch_shape()) // math.prod(window)
        )

    def whole_case(self, case: Case) -> Batch:
        """A batch of one on the network's device, to cut windows from."""
        return Batch.of(case, self.channels(case)).map(lambda part: part.to(self.device))

    def predict_probabilities(self, case: Case) -> Probabilities:
        return self.training_recipe.predict_in_windows(case)

    def move_to(self, device: torch.device) -> None:
        """Put the module on `device`, with its convolutions channels-last."""
        place(self.module, device)

    def save(self, folder: Path) -> None:
        save_weights(self.module, folder)

    def load(self, folder: Path) -> None:
        self.module.load_state_dict(saved_weights(folder))

    @classmethod
    def kind(cls) -> Literal["network"]:
        return "network"

    def rounded(self, shape: Shape) -> Shape:
        return tuple(math.ceil(size / self.size_multiple) * self.size_multiple for size in shape)


class TrainingRecipe:
    """Stands between the platform and a `Network`. Plugins need not know of it.

    The platform trains, saves and loads a network through its recipe. The network in turn asks
    the recipe for its logits, its segmentation loss and its windows. This one adds
    nothing, and follows the network's parameters.
    """

    def __init__(self, network: Network) -> None:
        self.network = network

    # What the platform calls.

    @property
    def module(self) -> nn.Module:
        """Everything that learns: the network's module, and whatever the recipe adds."""
        return self.network.module

    def move_to(self, device: torch.device) -> None:
        self.network.move_to(device)

    def study(self, examples: Sequence[Example]) -> None:
        """Learn what must be known before the first step."""

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        return self.network.sample(sampler)

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        return self.network.loss(batch, labels, step)

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return self.network.optimizers()

    def save(self, folder: Path) -> None:
        self.network.save(folder)

    def load(self, folder: Path) -> None:
        self.network.load(folder)

    # What the network calls.

    def logits(self, outputs: Tensor) -> Tensor:
        """What the caller of the network's `forward` gets for its outputs."""
        return outputs

    def default_loss(self, batch: Batch, labels: Tensor) -> Tensor:
        return self.network.segmentation_loss(self.network.forward(batch), labels)

    def segmentation_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        return segmentation_loss(logits, labels, dice=self.network.params.loss == "dice-ce")

    def predict_in_windows(self, case: Case) -> Probabilities:
        network = self.network
        shape, overlap, device = network.window_shape(case), network.params.overlap, network.device
        tiling = tiles(case.image.shape, shape, overlap)
        network.window_corners = [tuple(start for start, _ in tile) for tile in tiling]
        found = Canvas(case.image.shape, network.task.classes, device)
        self.module.eval()
        with torch.no_grad(), autocast(device):
            for box, logits in logits_in_windows(
                network.whole_case(case),
                shape,
                network.margin(),
                overlap,
                lambda windows: network.forward(windows.to(device)),
                network.windows_at_once(shape),
            ):
                found.classes[box], found.shares[box] = likeliest(logits.movedim(0, -1))
        return found.probabilities()


def save_weights(module: nn.Module, folder: Path) -> None:
    torch.save(module.state_dict(), folder / "weights.pt")


def saved_weights(folder: Path) -> dict[str, Tensor]:
    weights: dict[str, Tensor] = torch.load(folder / "weights.pt", "cpu", weights_only=True)
    return weights
