"""A device's losses, predictions and registrations beside the CPU's, and two ranks on it."""

import harness

import tempfile
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from atlasbench.data.phantom import make_head
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Grid
from atlasbench.registration.fast.engine import register_fast
from atlasbench.spec.keys import AugmentSpec, TrainingSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.store import Store
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.cutting import DeviceVolumes
from atlasbench.training.loop import TrainingLoop
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry.network import Batch, Network, Step
from atlasbench_registry.precision import autocast
from atlasbench_registry.threads import reserved_threads
from phantom_brains import Brains

CPU = torch.device("cpu")
SMALL = Brains(size=32, parcels=32, atlases=3)


def loop_for(
    network: Network, brains: Brains, spec: TrainingSpec, device: torch.device, folder: str
) -> TrainingLoop:
    checkpoints = Checkpoints(Store(folder), "checkpoint/run")
    return TrainingLoop(network, brains.examples(network, 0, 1), [], spec, device, checkpoints)


def network_beside_the_cpu(name: str, device: torch.device, steps: int) -> dict[str, Any]:
    """It is trained on the device, in its mixed precision. The CPU then gets those weights."""
    setup, _ = SMALL.setup(name, gpu_memory=0)
    network, spec = setup.instantiate(), TrainingSpec(steps=steps, validations=1)
    with tempfile.TemporaryDirectory() as folder:
        loop = loop_for(network, SMALL, spec, device, folder)
        loop.run()
        waits = _waits_in_a_step(loop)
        network.training_recipe.save(Path(folder))
        (twin := setup.instantiate()).training_recipe.load(Path(folder))
    twin.training_recipe.move_to(CPU)
    (example,) = SMALL.examples(network, 2)
    there, here = network.predict(example.case), twin.predict(example.case)
    return {
        "network": name,
        "waits a step": waits,
        "loss differs by %": 100 * abs(_first_loss(setup, device) / _first_loss(setup, CPU) - 1),
        "Dice": mean_dice(example.labels, there, setup.task.classes),
        "Dice on the CPU": mean_dice(example.labels, here, setup.task.classes),
        "voxels that differ %": 100 * float(np.mean(there != here)),
    }


def registration_beside_the_cpu(device: torch.device, size: int) -> dict[str, Any]:
    grid = Grid((size, round(1.2 * size), size), np.diag([160 / size] * 3 + [1]))
    target, atlas = (normalise(resample_image(make_head(40, 0, n)[0], grid)) for n in range(2))
    fields, seconds = {}, {}
    with reserved_threads(1):
        # The first round compiles.
        for gpu in (False, device.type == "cuda") * 2:
            found, seconds[gpu] = harness.timed(register_fast, target, atlas, gpu=gpu)
            fields[gpu] = found.displacement
    return {
        "seconds on one core": seconds[False],
        "seconds with the device": seconds[gpu],
        "mean displacement, voxels": float(np.abs(fields[False]).mean()),
        "mean difference": float(np.abs(fields[gpu] - fields[False]).mean()),
    }


def two_ranks(device: torch.device, steps: int) -> dict[str, Any]:
    """Through Gloo, since NCCL refuses two ranks on one GPU."""
    with tempfile.TemporaryDirectory() as folder:
        torch.multiprocessing.spawn(_one_rank, (device, steps, folder), 2)
        found = torch.load(Path(folder, "facts"))
    return {
        "ranks": found["workers"],
        "steps": found["steps"],
        "equal weights": len({*found["weights_by_rank"]}) == 1,
        "first loss": found["curves"][0][2],
        "last loss": found["curves"][-1][2],
    }


def _one_rank(rank: int, device: torch.device, steps: int, folder: str) -> None:
    """With a batch of one, for which batch norm is synchronised."""
    torch.set_num_threads(1)
    meeting_place = Path(folder, "group").as_uri()
    torch.distributed.init_process_group("gloo", meeting_place, rank=rank, world_size=2)
    setup, _ = SMALL.setup("unet", 0, own={"channels": 8, "batch_size": 1})
    spec = TrainingSpec(steps=steps, validations=2)
    facts = loop_for(setup.instantiate(), SMALL, spec, device, folder).run()
    if rank == 0:
        torch.save(facts, Path(folder, "facts"))
    torch.distributed.destroy_process_group()


def _first_loss(setup: MethodSetup, device: torch.device) -> float:
    """Of the same weights and patches, each cut where it is used, under its own recipe."""
    torch.manual_seed(0)
    network = replace(setup, recipe="own").instantiate()
    network.move_to(device)
    (example,) = SMALL.examples(network, 0)
    source = Source.of(example, network.channels(example.case))
    if device != CPU:
        source = replace(source, volumes=DeviceVolumes(source.volumes, device))
    augment = AugmentSpec(intensity=0, noise=0)
    samplers = (PatchSampler(source, augment, np.random.default_rng(n)) for n in range(4))
    batches, labels = zip(*map(network.sample, samplers), strict=True)
    with torch.no_grad(), autocast(device):
        step = Step(0, next(iter(network.optimizers())))
        return network.loss(Batch.join(batches).to(device), torch.cat(labels), step).item()


def _waits_in_a_step(loop: TrainingLoop) -> int:
    """As PyTorch itself reports them, once every case has reached the device."""
    if loop.device.type != "cuda":
        return 0
    with closing(loop.feed()) as feed, warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for _ in range(8):
            loop.step(feed, 0.99)
        torch.cuda.set_sync_debug_mode("warn")
        loop.step(feed, 0.99)
        torch.cuda.set_sync_debug_mode("default")
    return sum("called a synchronizing" in str(each.message) for each in seen)
