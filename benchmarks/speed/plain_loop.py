"""A network trained as MONAI's tutorials do: its transforms in a DataLoader, in full precision."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from monai import transforms
from monai.losses import DiceCELoss
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from atlasbench.spec.keys import AugmentSpec
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry import Example, Floats, Shape
from atlasbench_registry.network import Batch, Network, Step
from atlasbench_registry.threads import reserved_threads


class MonaiSampler(PatchSampler):
    """It places a patch as ours does, and then crops it before any other transform."""

    def __init__(self, example: Example, channels: Floats, augment: AugmentSpec) -> None:
        super().__init__(Source.of(example, channels), augment, np.random.default_rng())
        atlases = example.case.atlases
        volumes = {"image": channels, "atlases": atlases.images, "votes": atlases.labels}
        volumes |= {"label": example.labels[None]}
        self._volumes = {key: torch.from_numpy(own) for key, own in volumes.items() if len(own)}
        keys = [*self._volumes]
        modes = ["nearest" if key in ("votes", "label") else "bilinear" for key in keys]
        angles, scales = (np.radians(augment.rotation),) * 3, (augment.scaling,) * 3
        self._varied = transforms.Compose(
            [
                transforms.RandAffined(keys, None, 0.5, angles, scale_range=scales, mode=modes),
                transforms.RandScaleIntensityd("image", augment.intensity, prob=1),
                transforms.RandShiftIntensityd("image", augment.intensity, prob=1),
                transforms.RandGaussianNoised("image", prob=0.25, std=2 * augment.noise),
            ]
        )

    def patch(self, shape: Shape, centre: Floats) -> tuple[Batch, Tensor]:
        keys, middle = [*self._volumes], np.ceil(centre).astype(int).tolist()
        cropped = transforms.SpatialCropd(keys, middle, shape)(self._volumes)
        made = self._varied(transforms.SpatialPadd(keys, shape)(cropped))
        image, atlases, votes, label = (
            made[key].as_tensor()[None] if key in made else torch.empty(1, 0, *shape)
            for key in ("image", "atlases", "votes", "label")
        )
        return Batch(image, atlases, votes.short()), label[0].long()


class _Patches(IterableDataset[tuple[Tensor, ...]]):
    def __init__(self, network: Network, samplers: Sequence[MonaiSampler]) -> None:
        self._network, self._samplers = network, samplers

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        rng = np.random.default_rng(worker.id if (worker := get_worker_info()) else 0)
        while True:
            sampler = self._samplers[rng.integers(len(self._samplers))]
            sampler.rng = rng
            with reserved_threads(1):
                batch, labels = self._network.sample(sampler)
            yield batch.image[0], batch.atlas_images[0], batch.atlas_labels[0], labels[0]


def plain_steps(
    network: Network, examples: Sequence[Example], augment: AugmentSpec, device: torch.device
) -> Callable[[], None]:
    """Each call makes one step. On a GPU the loader has as many processes as we have threads."""
    samplers = [MonaiSampler(each, network.channels(each.case), augment) for each in examples]
    on_gpu = device.type == "cuda"
    loader = DataLoader(
        _Patches(network, samplers),
        network.params.batch_size,
        num_workers=torch.get_num_threads() * on_gpu,
        pin_memory=on_gpu,
    )
    if network.params.loss != "ce":
        dice_ce = DiceCELoss(to_onehot_y=True, softmax=True)
        network.segmentation_loss = lambda logits, labels: dice_ce(logits, labels[:, None])
    network.module.to(device)
    network.optimizer_for = torch.optim.AdamW
    batches, optimizers = iter(loader), network.optimizers()

    def step() -> None:
        *parts, labels = (part.to(device) for part in next(batches))
        for name, optimizer in optimizers.items():
            optimizer.zero_grad()
            loss = network.loss(Batch(*parts), labels, Step(0.5, name))
            loss.backward()
            optimizer.step()
            loss.item()

    return step
