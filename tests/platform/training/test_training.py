import time
from dataclasses import asdict

import numpy as np
import pytest
import torch
from torch import nn

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench.errors import WorkError
from atlasbench.imaging.metrics import mean_dice
from atlasbench.spec.keys import AugmentSpec, TrainingSpec
from atlasbench.store import Store
from atlasbench.training.case_files import CaseFiles
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.loop import TrainingLoop
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry import Atlases, Case, Example
from atlasbench_registry.discovery import load_method
from atlasbench_registry.network import Network, NetworkParams
from builders import TINY_NETWORK


def unet():
    method = load_method("unet")
    return method(method.params_model()(**TINY_NETWORK), tissue_task())


def train(network, folder, report=None, **spec):
    checkpoints = Checkpoints(Store(folder), "checkpoint/aa", report=report)
    training, validation = [tissue_example(0), tissue_example(1)], [tissue_example(2)]
    device = torch.device("cpu")
    return TrainingLoop(
        network, training, validation, TrainingSpec(**spec), device, checkpoints
    ).run()


def curve(facts, wanted):
    return [value for name, _, value in facts["curves"] if name == wanted]


def test_the_network_learns_and_keeps_its_best_validated_weights(tmp_path):
    network, held_out = unet(), tissue_example(2)
    facts = train(network, tmp_path, steps=200)
    dice = mean_dice(held_out.labels, network.predict(held_out.case), 3)
    assert (facts["steps"], len(curve(facts, "validation_dice"))) == (200, 5)
    assert dice == max(curve(facts, "validation_dice")) > 0.6


def test_an_interrupted_training_resumes_to_the_same_weights(tmp_path):
    def interrupt(metrics):
        if metrics["steps"] == 12:
            raise KeyboardInterrupt

    undisturbed, resumed, reports = unet(), unet(), []
    train(undisturbed, tmp_path / "a", steps=20)
    with pytest.raises(KeyboardInterrupt):
        train(unet(), tmp_path / "b", interrupt, steps=20)
    train(resumed, tmp_path / "b", reports.append, steps=20)
    assert [report["steps"] for report in reports] == [12, 16, 20]
    torch.testing.assert_close(
        resumed.module.state_dict(), undisturbed.module.state_dict(), rtol=0, atol=0
    )


class Duel(Network):
    """Two optimizers with opposite aims, as in a GAN."""

    name = "duel"

    def build(self):
        self.seen = []
        return nn.ModuleDict({"maker": nn.Conv3d(1, 3, 1), "critic": nn.Conv3d(3, 1, 1)})

    def forward(self, batch):
        return self.module["maker"](batch.image)

    def optimizers(self):
        return {name: torch.optim.SGD(part.parameters(), 1) for name, part in self.module.items()}

    def learning_rate_factor(self, step):
        return 1 - step.progress

    def loss(self, batch, labels, step):
        self.seen.append((step.optimizer, step.progress))
        total = sum(part.bias.sum() for part in self.module.values())
        return total if step.optimizer == "maker" else -total


def test_each_optimizer_steps_on_its_own_loss_and_schedule(tmp_path):
    duel = Duel(NetworkParams(), tissue_task())
    before = {name: part.bias[0].item() for name, part in duel.module.items()}
    train(duel, tmp_path, steps=2, validations=1)
    assert duel.seen == [("maker", 0), ("critic", 0), ("maker", 0.5), ("critic", 0.5)]
    moved = {name: part.bias[0].item() - before[name] for name, part in duel.module.items()}
    assert moved == pytest.approx({"maker": -1.5, "critic": 1.5})


def test_a_budget_in_minutes_follows_the_clock(tmp_path, monkeypatch):
    duel = Duel(NetworkParams(), tissue_task())
    monkeypatch.setattr(time, "perf_counter", lambda: 3.0 * len(getattr(duel, "seen", ())))
    facts = train(duel, tmp_path, minutes=1)
    assert (facts["steps"], facts["seconds"]) == (10, 60)


def test_a_diverged_loss_is_an_error(tmp_path):
    network = unet()
    network.loss = lambda batch, *_: network.forward(batch).sum() * torch.nan
    with pytest.raises(WorkError, match="loss is nan"):
        train(network, tmp_path, steps=3)


def test_a_patch_that_is_not_turned_is_a_plain_cut_with_its_edges_continued():
    example = tissue_example(0, atlases=2)
    source, still = Source.of(example, example.case.image[None]), AugmentSpec(rotation=0, scaling=0)
    sampler = PatchSampler(source, still, np.random.default_rng(0))
    batch, _ = sampler.patch((8, 6, 5), np.array([1.5, 6.5, 4]))
    expected = np.pad(example.case.atlases.images, [(0, 0), (2, 0), (0, 0), (0, 0)], "edge")
    assert np.array_equal(batch.atlas_images[0], expected[:, :8, 4:10, 2:7])


@pytest.mark.parametrize("flip", [False, True])
def test_augmentation_moves_all_parts_together_and_flips_only_when_asked(flip):
    right = np.zeros((20, 20, 20), np.uint8)
    right[10:] = 1
    image = right.astype(np.float32)
    example = Example(Case("a", image, (1, 1, 2), Atlases(("b",), image[None], right[None])), right)
    source, flipped = Source.of(example, image[None]), []
    for seed in range(20):
        sampler = PatchSampler(source, AugmentSpec(flip=flip), np.random.default_rng(seed))
        batch, labels = sampler.patch((12, 12, 3), np.full(3, 9.5))
        assert torch.equal(batch.atlas_labels[:, 0].long(), labels)
        assert torch.equal(batch.atlas_images[:, 0] > 0.5, labels == 1)
        assert ((batch.image[:, 0] > 0.5) == labels).float().mean() > 0.95
        flipped.append(bool(labels[0, 0, 6, 1]))
    assert any(flipped) == flip


def test_cases_are_read_when_first_drawn_and_come_back_as_they_were():
    examples, read = [tissue_example(n, atlases=2) for n in range(3)], []

    def channels(case):
        read.append(case.id)
        return np.stack([case.image, -case.image])

    files = CaseFiles(examples, channels)
    files.source(1).example.case.image[:] = 0
    mapped = files.source(1)
    assert read == ["1"]
    np.testing.assert_equal(
        asdict(mapped), asdict(Source.of(examples[1], channels(examples[1].case)))
    )
