"""Times our training loop beside a plain MONAI loop, on patches of whole brains.

Both train the same 16-channel U-Net for as many steps, on two augmented 32³ patches a step of
miccai2012's training scans. Reading the scans and what a loop does once are left out: the time
of a short training is subtracted from that of a longer one.
"""

import harness

import tempfile
from pathlib import Path

import numpy as np
import torch
from monai import transforms
from monai.data import CacheDataset, DataLoader
from monai.losses import DiceCELoss

import scans
from atlasbench.model.choices import Situation
from atlasbench.model.recipes import chosen_params
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.store import Store
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.loop import TrainingLoop
from atlasbench.training.whole_brain.choice import with_recipe
from atlasbench_methods.gates.methods import BackboneParams, UNet
from atlasbench_registry import Atlases, Case, Example, Task
from atlasbench_registry.precision import fastest_dtype

BRAINS = Situation(15, (150, 180, 150), (1, 1, 1), gpu_memory=0)
SETUP = MethodSetup(UNet, BackboneParams(), Task((), BRAINS.shape, BRAINS.spacing), ())
PARAMS = chosen_params(SETUP, BRAINS)
FEW_STEPS = 5


def monai_patches(examples: list[Example]) -> DataLoader:
    """With each scan's foreground indices cached, as MONAI's guide to fast training advises."""
    keys, angles = ("image", "label"), (np.radians(12),) * 3
    pipeline = transforms.Compose(
        [
            transforms.FgBgToIndicesd("label"),
            transforms.RandCropByPosNegLabeld(
                keys,
                "label",
                PARAMS.patch,
                9,
                1,
                1,
                fg_indices_key="label_fg_indices",
                bg_indices_key="label_bg_indices",
            ),
            transforms.RandAffined(
                keys, prob=0.5, rotate_range=angles, scale_range=0.1, mode=("bilinear", "nearest")
            ),
            transforms.RandScaleIntensityd("image", 0.1, prob=1),
            transforms.RandShiftIntensityd("image", 0.1, prob=1),
        ]
    )
    items = [{"image": each.case.image[None], "label": each.labels[None]} for each in examples]
    cached = CacheDataset(items, pipeline, progress=False, copy_cache=False)
    return DataLoader(cached, batch_size=PARAMS.batch_size, shuffle=True, drop_last=True)


def with_monai(steps: int, task: Task, patches: DataLoader) -> None:
    module, loss = UNet(PARAMS, task).build(), DiceCELoss(to_onehot_y=True, softmax=True)
    optimizer = torch.optim.AdamW(module.parameters())
    endless = (batch for _ in range(steps) for batch in patches)
    for _, batch in zip(range(steps), endless, strict=False):
        image, labels = batch["image"].as_tensor(), batch["label"].as_tensor()
        optimizer.zero_grad()
        loss(module(image, image[:, :0]), labels).backward()
        optimizer.step()


def with_ours(steps: int, task: Task, examples: list[Example], recipe: bool) -> None:
    network = with_recipe(UNet(PARAMS, task)) if recipe else UNet(PARAMS, task)
    with tempfile.TemporaryDirectory() as folder:
        checkpoints = Checkpoints(Store(Path(folder)), "checkpoint/run")
        spec, cpu = TrainingSpec(steps=steps, validations=1), torch.device("cpu")
        TrainingLoop(network, examples, [], spec, cpu, checkpoints).run()


if __name__ == "__main__":
    given = harness.arguments(__doc__, steps=60, cases=4)
    brains = scans.brains(given.data, "train", given.cases)
    examples = [
        Example(Case(str(n), s.image.array, (1, 1, 1), Atlases.none(s.labels.shape)), s.labels)
        for n, s in enumerate(brains)
    ]
    task = Task(tuple(map(str, range(brains[0].classes))), brains[0].labels.shape, (1, 1, 1))
    loops = {
        "MONAI": (with_monai, task, monai_patches(examples)),
        "ours, recipe own": (with_ours, task, examples, False),
        "ours, recipe whole-brain": (with_ours, task, examples, True),
    }
    seconds = {}
    for name, (loop, *arguments) in loops.items():
        _, few, many = (
            harness.timed(loop, steps, *arguments)[1]
            for steps in (1, FEW_STEPS, FEW_STEPS + given.steps)
        )
        seconds[name] = (many - few) / given.steps
    harness.show(
        [
            {"loop": name, "ms a step": 1000 * taken, "times MONAI": seconds["MONAI"] / taken}
            for name, taken in seconds.items()
        ]
    )
    print(f"ours computes in {fastest_dtype(torch.device('cpu'))}, and MONAI's in torch.float32")
