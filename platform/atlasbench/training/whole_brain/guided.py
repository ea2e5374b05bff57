"""The whole recipe: a network between the two layers of a `Guide`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from atlasbench.errors import WorkError
from atlasbench.imaging.resampling import Transform
from atlasbench.training.cutting import to_device
from atlasbench.training.rehearsal import made_up_example, rehearsing
from atlasbench.training.sampling import PatchSampler
from atlasbench.training.whole_brain import windows
from atlasbench.training.whole_brain.guide import FEATURES, Guide, Head, Hints
from atlasbench.training.whole_brain.layers import class_heads, entry_layer, laid_over, narrow
from atlasbench.training.whole_brain.unguided import Unguided
from atlasbench_registry import Case, Example, Floats, Probabilities, Shape
from atlasbench_registry.batches import without_margin
from atlasbench_registry.network import Batch, Network, Sampler, Step, saved_weights
from atlasbench_registry.precision import autocast
from atlasbench_registry.windows import Canvas, cut_windows, likeliest

_GUIDE_RATE = 3
# A training scan is part of the anatomy, and fits it better than a new one will.
_JITTER_IN_CELLS = 0.4
# A blank voxel is background unless this share of the training scans have a structure there.
_USUALLY_LABELLED = 0.3
_VOXELS_AT_ONCE = 4096


class Guided(Unguided):
    """Also tells the network where it is. Three last channels of a batch hold each voxel's cell.

    With many classes, the network gives features in place of logits, and the head that makes logits
    of them runs on the sampled voxels alone.
    """

    _hints: Hints
    _shape: torch.Size

    def __init__(self, network: Network, head: Head | None = None) -> None:
        super().__init__(network)
        self._matrices: dict[str, Floats] = {}
        self._is_looking = self._was_guided = self._made_all_logits = self._wants_outputs = False
        self._head = head

    @property
    def head(self) -> Head:
        """A saved model keeps the head that it was trained with."""
        if self._head is None:
            is_few = self.network.task.classes <= FEATURES
            # Its loss or its layers may need every class's logit.
            self._head = "none" if is_few else "funnel" if self.rehearse("narrow") else "narrow"
        return self._head

    def rehearse(self, head: Head) -> Exception | None:
        """Try a copy for one step, and return what went wrong."""
        copy = type(self.network)(self.network.params, self.network.task)
        trial = copy.training_recipe = Guided(copy, head)
        try:
            with rehearsing():
                batch, labels = _made_up_batch(copy)
                for name in trial.optimizers():
                    trial.loss(batch, labels, Step(0.5, name))
        except Exception as error:
            return error
        return None

    def _build(self) -> nn.Module:
        head, module, network = self.head, super()._build(), self.network
        for layer in class_heads(network) if head == "narrow" else ():
            narrow(layer, FEATURES)
        if entry := entry_layer(network.module, network.task.scans):
            entry.register_forward_hook(self._enter)
        width = entry.out_channels if entry else 1
        module.add_module("guide", Guide(network.task, width, head))
        return module

    @property
    def guide(self) -> Guide:
        guide = self.module.get_submodule("guide")
        assert isinstance(guide, Guide)
        return guide

    def study(self, examples: Sequence[Example]) -> None:
        """Learn the anatomy."""
        self.guide.anatomy.learn(examples)
        self.guide.forget()

    def load(self, folder: Path) -> None:
        weights = saved_weights(folder)
        has = {name.split(".")[1] for name in weights if name.startswith("guide.")}
        self._head = "funnel" if "funnel" in has else "narrow" if "head" in has else "none"
        self.module.load_state_dict(weights)
        self.guide.forget()

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        assert isinstance(sampler, PatchSampler)
        case, (batch, labels) = sampler.example.case, self.network.sample(sampler)
        if case.id not in self._matrices:
            self._matrices[case.id] = self.guide.anatomy.locate(case)
        matrix = self._matrices[case.id] @ sampler.matrix
        matrix[:3, 3] += sampler.rng.normal(0, _JITTER_IN_CELLS, 3)
        points = _points(matrix, (0, 0, 0), batch.image.shape[2:], batch.image.device).movedim(
            -1, 0
        )
        return replace(batch, image=torch.cat([batch.image, points[None]], 1)), labels

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        points = without_margin(batch.image[:, -3:], self.network.margin()).movedim(1, -1)
        batch = replace(batch, image=batch.image[:, :-3]).to(self.network.device)
        self._look_at(points, batch)
        self._begin(step)
        self._made_all_logits = False
        loss = self.network.loss(batch, labels, step)
        if not self._was_guided:
            raise WorkError(
                f"{self.network.name}.loss calls neither forward nor segmentation_loss, so the "
                "whole-brain recipe cannot train it. Call one of them, or set training.recipe: own."
            )
        return loss

    def default_loss(self, batch: Batch, labels: Tensor) -> Tensor:
        self._made_all_logits = False
        return self.segmentation_loss(self._outputs_of(batch), labels)

    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        weights, optimizers = list(self.guide.parameters()), super().optimizers()
        rate = _GUIDE_RATE * self.network.params.learning_rate
        first = next(iter(optimizers.values()))
        first.add_param_group({"params": weights, "lr": rate, "weight_decay": 0})
        return optimizers

    def predict_in_windows(self, case: Case) -> Probabilities:
        network, anatomy, device = self.network, self.guide.anatomy, self.network.device
        matrix, shape = anatomy.locate(case), network.window_shape(case)
        usual = Transform(case.image.shape, matrix).pull_values(anatomy.labelled_share())
        wanted = torch.from_numpy((case.image > case.image.min()) | (usual > _USUALLY_LABELLED))
        tiling = windows.windows_over(wanted, shape, network.params.overlap)
        network.window_corners = [window.corner for window in tiling]
        volume, wanted = network.whole_case(case), wanted.to(device)
        found = Canvas(case.image.shape, network.task.classes, device)

        def all_outputs() -> Iterator[Tensor]:
            for first in range(0, len(tiling), at_once := network.windows_at_once(shape)):
                corners = [window.corner for window in tiling[first : first + at_once]]
                batch = cut_windows(volume, corners, shape, network.margin()).to(device)
                points = [_points(matrix, corner, shape, device) for corner in corners]
                self._look_at(torch.stack(points), batch)
                yield from self.guide.features(self._outputs_of(batch).movedim(1, -1))

        self.module.eval()
        is_few = self.head != "none" or network.task.classes <= FEATURES
        joined = windows.blended if is_few else windows.nearest
        with torch.no_grad(), autocast(device):
            for box, outputs in joined(tiling, all_outputs()):
                points = _points(matrix, [side.start for side in box], outputs.shape[:3], device)
                votes = volume.atlas_labels[0].movedim(0, -1)[box]
                inside = wanted[box].nonzero(as_tuple=True)
                hints = Hints(points[inside], votes[inside])
                ranking = self._likeliest(outputs[inside], hints)
                found.classes[box][inside], found.shares[box][inside] = ranking
        self._is_looking = False
        return found.probabilities()

    def _likeliest(self, outputs: Tensor, hints: Hints) -> tuple[Tensor, Tensor]:
        """A few voxels at a time, whose logits stay in the processor's cache."""
        at_once = _VOXELS_AT_ONCE if outputs.is_cpu else 64 * _VOXELS_AT_ONCE
        parts = torch.arange(len(outputs), device=outputs.device).split(at_once)
        best = (likeliest(self.guide.logits(outputs[part], hints.at(part))) for part in parts)
        classes, shares = zip(*best, strict=True)
        return torch.cat(classes), torch.cat(shares)

    def _look_at(self, points: Tensor, batch: Batch) -> None:
        """`points` are (batch, x, y, z, 3), without the margin."""
        votes = without_margin(batch.atlas_labels, self.network.margin()).movedim(1, -1)
        self._hints = Hints(points.flatten(0, 3), votes.flatten(0, 3))
        self._shape, self._is_looking = points.shape[:4], True

    def _enter(self, layer: nn.Module, inputs: object, features: Tensor) -> Tensor:
        if not self._is_looking:
            raise WorkError(
                f"{self.network.name} runs its module on a patch of its own choosing, whose place "
                "the whole-brain recipe cannot know. Set training.recipe: own."
            )
        patch = self.network.patch_shape()
        added = self.guide.inputs(self._hints).unflatten(0, self._shape)
        return laid_over(features, added, patch.index(1) if 1 in patch else None)

    def _outputs_of(self, batch: Batch) -> Tensor:
        """What the network gives before the guide has made logits of it."""
        self._wants_outputs = True
        try:
            return self.network.forward(batch)
        finally:
            self._wants_outputs = False

    def logits(self, outputs: Tensor) -> Tensor:
        """For the network's own `loss`, which may need them at every voxel."""
        if self._wants_outputs:
            return outputs
        outputs = self.guide.features(outputs.movedim(1, -1).flatten(0, 3))
        self._was_guided = self._made_all_logits = True
        return self.guide.logits(outputs, self._hints).view(*self._shape, -1).movedim(-1, 1)

    def _scores(self, outputs: Tensor, voxels: Tensor, shape: torch.Size) -> Tensor:
        if self._made_all_logits:
            return outputs
        if shape.numel() != self._shape.numel():
            if len(shape) != len(self._shape) or shape[0] != self._shape[0]:
                return outputs
            # A coarser output, as of deep supervision.
            fine = (
                torch.arange(self._shape.numel(), device=voxels.device).view(self._shape).double()
            )
            voxels = (
                interpolate(fine[None], shape[1:], mode="nearest-exact").flatten()[voxels].long()
            )
        self._was_guided = True
        return self.guide.logits(self.guide.features(outputs), self._hints.at(voxels))


def _made_up_batch(network: Network) -> tuple[Batch, Tensor]:
    """Two patches of noise, with their three channels of position."""
    margin = network.margin()
    shape = tuple(n + 2 * extra for n, extra in zip(network.patch_shape(), margin, strict=True))
    case = (example := made_up_example(network, shape)).case
    patch = Batch.of(case, np.concatenate([network.channels(case), np.ones((3, *shape), "f4")]))
    truth = without_margin(torch.from_numpy(example.labels)[None].long(), margin)
    return Batch.join([patch, patch]), torch.cat([truth, truth])


def _points(matrix: Floats, corner: Sequence[int], shape: Shape, device: torch.device) -> Tensor:
    """(x, y, z, 3): where `matrix` takes each voxel of a box."""
    x, y, z = (
        np.arange(start, start + size)[:, None] * matrix[:3, axis]
        for axis, (start, size) in enumerate(zip(corner, shape, strict=True))
    )
    if device.type == "cpu":
        rows = (x[:, None] + y + matrix[:3, 3]).astype(np.float32)
        return torch.from_numpy(rows[:, :, None] + z.astype(np.float32))
    a, b, c = to_device(np.concatenate([x + matrix[:3, 3], y, z]), device).split(list(shape))
    points: Tensor = (a[:, None] + b)[:, :, None] + c
    return points
