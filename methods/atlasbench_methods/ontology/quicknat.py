"""QuickNAT (Roy et al. 2019): a 2D network for each of three views, aggregated."""

from functools import partial

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from atlasbench_methods.ontology.excitation import Excitation
from atlasbench_methods.slices import AXES, SliceParams, as_volumes, slab_window, with_depth
from atlasbench_registry import Case, Probabilities, Shape
from atlasbench_registry.network import Batch, Network, Sampler, Schedule, Step
from atlasbench_registry.precision import autocast
from atlasbench_registry.windows import Canvas, likeliest, logits_in_windows

_VIEW_WEIGHTS = (0.2, 0.4, 0.4)


class QuickNATParams(SliceParams):
    channels: int = Field(64, ge=2)
    """Width of every block."""
    kernel_radius: PositiveInt = 2
    """Convolutions are 2r+1 pixels a side."""
    squeeze_excitation: bool = False
    """V2: spatial and channel excitation after every block."""
    batch_size: PositiveInt = 4
    """Slices of each view in a step."""
    schedule: Schedule = "poly"


class QuickNAT(Network):
    """MONAI's QuickNAT on sagittal, coronal and axial slices, with the three views averaged."""

    name = "quicknat"
    source = "Roy et al. 2019, as compared by Lyu et al. 2023"
    params: QuickNATParams
    size_multiple = 16

    def build(self) -> nn.Module:
        return nn.ModuleDict({view: self._build_view() for view in AXES})

    def plane_shape(self) -> Shape:
        """At least 32 a side, so that instance norm has several pixels after four poolings."""
        wanted = self.params.patch or (min(max(self.task.shape), 256),) * 2
        return self.rounded(tuple(max(size, 32) for size in wanted))

    def sample(self, sampler: Sampler) -> tuple[Batch, Tensor]:
        """One slice of each view, laid side by side along the last axis."""
        images, labels = [], []
        for axis in AXES.values():
            shape = with_depth(self.plane_shape(), axis, 1)
            batch, classes = sampler.patch(shape, sampler.centre(shape, self.params.foreground))
            images.append(batch.image.squeeze(axis + 2))
            labels.append(classes.squeeze(axis + 1))
        image = torch.stack(images, -1)
        return Batch(image, image[:, :0], image[:, :0]), torch.stack(labels, -1)

    def loss(self, batch: Batch, labels: Tensor, step: Step) -> Tensor:
        views = zip(self.module.children(), batch.image.unbind(-1), labels.unbind(-1), strict=True)
        losses = [self.segmentation_loss(network(image), truth) for network, image, truth in views]
        return torch.stack(losses).mean()

    def predict_probabilities(self, case: Case) -> Probabilities:
        """Each view keeps only its likeliest classes: all would not fit for a whole brain."""
        *views, found = (Canvas(case.image.shape, self.task.classes, self.device) for _ in range(4))
        volume = self.whole_case(case)
        self.module.eval()
        with torch.no_grad(), autocast(self.device):
            for axis, network in enumerate(self.module.children()):
                window, view = slab_window(self.plane_shape(), axis, case), views[axis]
                run = partial(self._run, network, axis)
                for box, logits in logits_in_windows(
                    volume, window, (0, 0, 0), self.params.overlap, run
                ):
                    view.classes[box], view.shares[box] = likeliest(logits.movedim(0, -1))
        for x, plane in enumerate(found.shares):
            total = plane.new_zeros(*plane.shape[:2], self.task.classes, dtype=torch.float32)
            for view, weight in zip(views, _VIEW_WEIGHTS, strict=True):
                total.scatter_add_(2, view.classes[x].long(), (weight * view.shares[x]).float())
            found.shares[x], found.classes[x] = total.topk(plane.shape[2])
        return found.probabilities()

    def _run(self, network: nn.Module, axis: int, window: Batch) -> Tensor:
        return as_volumes(network(window.image[0].movedim(axis + 1, 0)), 1, axis)

    def _build_view(self) -> nn.Module:
        from monai.networks.nets.quicknat import ConvConcatDenseBlock, Quicknat

        width, kernel = self.params.channels, 2 * self.params.kernel_radius + 1
        network = Quicknat(self.task.classes, self.task.scans, width, kernel)
        if self.params.squeeze_excitation:
            # MONAI's own option needs another package, and shares one layer among all blocks.
            for block in [
                each for each in network.modules() if isinstance(each, ConvConcatDenseBlock)
            ]:
                block.get_submodule("layers2").add_module("excitation", Excitation(width))
        return network
