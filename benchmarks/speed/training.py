"""Times our training loop beside a plain fp32 PyTorch loop, on the same U-Net and batch size.

The plain loop is given its batch ready-made; ours cuts and augments its own from Task04.
"""

import harness

import tempfile
from pathlib import Path

import torch
from monai.losses import DiceCELoss

import scans
from atlasbench.spec.keys import TrainingSpec
from atlasbench.store import Store
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.loop import TrainingLoop
from atlasbench_methods.gates.methods import BackboneParams, UNet
from atlasbench_registry import Atlases, Case, Example, Task

PARAMS = BackboneParams(channels=16, patch=(32, 48, 32), batch_size=2, loss="dice-ce")
TASK = Task(("background", "anterior", "posterior"), (35, 50, 36), (1, 1, 1))


def plain(steps: int) -> None:
    module, loss = UNet(PARAMS, TASK).build(), DiceCELoss(to_onehot_y=True, softmax=True)
    optimizer = torch.optim.AdamW(module.parameters())
    image, labels = torch.randn(2, 1, 32, 48, 32), torch.randint(3, (2, 1, 32, 48, 32))
    for _ in range(steps):
        optimizer.zero_grad()
        loss(module(image, image[:, :0]), labels).backward()
        optimizer.step()


def ours(steps: int, examples: list[Example]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        checkpoints = Checkpoints(Store(Path(folder)), "checkpoint/run")
        spec, cpu = TrainingSpec(steps=steps, validations=1), torch.device("cpu")
        facts = TrainingLoop(UNet(PARAMS, TASK), examples, [], spec, cpu, checkpoints).run()
    return float(facts["data_seconds"])


if __name__ == "__main__":
    given = harness.arguments(__doc__, steps=20, rounds=3)
    examples = [
        Example(Case("", s.image.array, (1, 1, 1), Atlases.none(s.labels.shape)), s.labels)
        for s in scans.crops(given.data, 0, 20)[1]
    ]
    plain(2), ours(2, examples)
    plain_seconds = our_seconds = waited = 0.0
    for _ in range(given.rounds):
        plain_seconds += harness.timed(plain, given.steps)[1]
        for_data, taken = harness.timed(ours, given.steps, examples)
        our_seconds, waited = our_seconds + taken, waited + for_data
    samples = given.rounds * given.steps * PARAMS.batch_size
    harness.show(
        [
            {
                "loop": name,
                "samples a second": samples / taken,
                "times plain": plain_seconds / taken,
            }
            for name, taken in (("atlasbench", our_seconds), ("plain fp32", plain_seconds))
        ]
    )
    print(f"our loop waits for data {waited / our_seconds:.1%} of the time")
