"""A tensor that is left on the host fails here, and not on a user's GPU."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch._subclasses import FakeTensorMode

import atlasbench
from atlasbench.data.phantom import make_head, tissue_example, tissue_task
from atlasbench.imaging.intensities import normalise
from atlasbench.registration.fast.engine import register_fast
from atlasbench.spec.keys import AugmentSpec, TrainingSpec
from atlasbench.store import Store
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.cutting import DeviceVolumes
from atlasbench.training.loop import TrainingLoop
from atlasbench.training.ranks import Ranks
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench.training.whole_brain.choice import form_for, with_recipe
from atlasbench_registry.discovery import load_method, method_names
from builders import TINY_NETWORK, stored_keys, write_heads, write_spec
from other_device import CUDA, OtherDevice, is_on_device
from tiny import VARIANTS, tiny

NETWORKS = [name for name in method_names() if load_method(name).kind() == "network"]
UNALIKE = {"ag-unet", "fcn-se-gan", "hierarchical-attention", "ohsr-unet"}

pytestmark = pytest.mark.filterwarnings("ignore:.*CUDA is not available")


@pytest.fixture
def mode():
    return OtherDevice()


@pytest.fixture
def gpu(monkeypatch, mode):
    monkeypatch.setenv("ATLASBENCH_FP32", "1")
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "no GPU")
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (10**9, 10**9))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 0)
    with mode:
        yield CUDA


@pytest.mark.parametrize(
    "operation",
    [
        lambda there, here: there + here,
        lambda there, here: there * here[0],
        lambda there, here: torch.cat([there, here]),
        lambda there, here: there.gather(0, here.long()),
        lambda there, here: torch.where(here > 0, there, there),
        lambda there, here: torch.zeros_like(there) + there.new_ones(3),
        lambda there, here: there.cpu() + here,
        lambda there, here: here.copy_(there),
        lambda there, here: torch.ones_like(there, device="cpu"),
    ],
)
def test_the_other_device_has_the_rules_of_pytorchs_fake_tensors(operation):
    def outcome(mode, device):
        with mode:
            try:
                return operation(torch.ones(3, device=device), torch.ones(3)).device.type != "cpu"
            except RuntimeError as error:
                assert re.search("same device|Device Propagation", str(error))
                return "refused"

    assert outcome(OtherDevice(), CUDA) == outcome(FakeTensorMode(), CUDA)


@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        *(pytest.param(n, False, marks=[pytest.mark.slow] * (n in VARIANTS)) for n in NETWORKS),
        *(
            pytest.param(name, True, marks=[pytest.mark.slow] * (name not in UNALIKE))
            for name in NETWORKS
            if form_for(load_method(name)) != "own"
        ),
    ],
)
def test_a_network_trains_validates_and_predicts_on_another_device(
    gpu, mode, tmp_path, name, recipe
):
    atlases = 2 * bool(load_method(name).needs.atlases)
    task, example = tissue_task(atlases), tissue_example(0, atlases)
    network, loaded = ((with_recipe if recipe else lambda n: n)(tiny(name, task)) for _ in range(2))
    checkpoints = Checkpoints(Store(tmp_path), "checkpoint/aa")
    spec = TrainingSpec(steps=2, validations=2)
    loop = TrainingLoop(network, [example], [example], spec, gpu, checkpoints)
    assert loop.run()["steps"] == 2
    with closing(loop.feed()) as feed:
        feed.batch(0), feed.batch(1), mode.waits.clear()
        loop.step(feed, 0.5)
    # How many triplets there are depends on the labels.
    assert mode.waits == ["nonzero", "repeat_interleave", "__getitem__"] * name.startswith("ohsr")
    assert all(map(is_on_device, network.training_recipe.module.state_dict().values()))
    network.training_recipe.save(tmp_path)
    loaded.training_recipe.load(tmp_path)
    loaded.training_recipe.move_to(gpu)
    assert np.array_equal(loaded.predict(example.case), network.predict(example.case))


@pytest.mark.parametrize("shape", [(20, 9, 12), (16, 1, 16)])
def test_a_device_cuts_the_patches_that_the_host_does(shape):
    example, augment = tissue_example(0, atlases=3), AugmentSpec(noise=0, flip=True)
    host = Source.of(example, example.case.image[None])
    device = replace(host, volumes=DeviceVolumes(host.volumes, torch.device("cpu")))
    for seed in range(12):
        samplers = [
            PatchSampler(own, augment, np.random.default_rng(seed)) for own in (host, device)
        ]
        (first, labels), (second, same) = (s.patch(shape, s.centre(shape, 0.5)) for s in samplers)
        for part in ("image", "atlas_images"):
            torch.testing.assert_close(
                getattr(first, part), getattr(second, part), atol=1e-4, rtol=0
            )
        assert torch.equal(first.atlas_labels, second.atlas_labels) and torch.equal(labels, same)


@pytest.mark.parametrize("name", ["unet", "fcn-se", "ma-fcn", "acenet", "atlas-net"])
def test_windows_in_batches_give_what_they_give_one_by_one(name):
    atlases = 2 * bool(load_method(name).needs.atlases)
    network, case = tiny(name, tissue_task(atlases)), tissue_example(0, atlases, size=28).case
    network.window_shape = lambda _: network.patch_shape()
    singly, notes = network.predict(case), dict(network.notes)
    network.windows_at_once = lambda _: 3
    assert np.mean(network.predict(case) == singly) > 0.999
    for atlas, weights in notes.get("atlas_weights", {}).items():
        assert network.notes["atlas_weights"][atlas] == pytest.approx(weights, abs=1e-3)


def test_a_network_that_leaves_a_tensor_on_the_host_fails(gpu, tmp_path):
    network, example = tiny("unet", tissue_task()), tissue_example(0)
    network.loss = lambda batch, *_: (network.forward(batch).movedim(1, -1) * torch.ones(3)).sum()
    checkpoints = Checkpoints(Store(tmp_path), "checkpoint/aa")
    with pytest.raises(RuntimeError, match="same device"):
        TrainingLoop(network, [example], [], TrainingSpec(steps=1), gpu, checkpoints).run()


def test_registration_runs_on_another_device(monkeypatch):
    target, atlas = (normalise(make_head(32, 0, index)[0]) for index in range(2))
    expected = register_fast(target, atlas).displacement
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    with OtherDevice():
        found = register_fast(target, atlas, gpu=True).displacement
    assert not np.array_equal(found, expected)
    assert np.abs(found - expected).mean() < 0.1 * np.abs(expected).mean()


def test_ranks_send_each_other_no_tensor_of_a_gpu(gpu):
    (sent,) = Ranks(gpu).gather_tensors({"mean": torch.ones(2, device=gpu)})
    assert (sent["mean"].device.type, sent["mean"].tolist()) == ("cpu", [1, 1])


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_device_gpu_without_cuda_fails_and_stores_no_model(performed, home, tmp_path):
    write_heads(tmp_path, ["train", "test"])
    entry = {"name": "unet", "params": TINY_NETWORK}
    with pytest.raises(atlasbench.MethodsFailedError) as failed:
        atlasbench.run(write_spec(tmp_path, [entry], training={"steps": 1, "device": "gpu"}))
    assert "training.device is gpu, but PyTorch" in failed.value.leaderboard["reason"][0]
    assert not stored_keys(home.store, "train")
