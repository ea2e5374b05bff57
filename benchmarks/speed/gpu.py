"""Checks and times training on this machine's GPU. It needs no Ray, no MLflow and no data.

`speed` trains each family of networks on phantoms of a whole brain's size, with the settings that a
run would choose, beside a plain MONAI loop. "waiting" is the share of a step that is saved when its
batch is already there. `checks` compares the GPU with the CPU. Without a GPU, it runs small.
"""

import harness

import gc
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import torch

import gpu_checks
from atlasbench.model.step_costs import step_bytes
from atlasbench.spec.keys import TrainingSpec
from atlasbench.training.devices import claim_device
from phantom_brains import Brains
from plain_loop import plain_steps

LYU = {"patch": (96, 112, 96), "batch_size": 4, "loss": "dice-ce"}
# A title, a method, and its parameters under its own recipe.
FAMILIES = [
    ("unet", "unet", None),
    ("atlas-net", "atlas-net", None),
    ("ag-unet", "ag-unet", None),
    ("dynunet", "dynunet", None),
    ("ohsr-unet", "ohsr-unet", None),
    ("fcn-se", "fcn-se", None),
    ("hierarchical-attention", "hierarchical-attention", None),
    ("quicknat", "quicknat", None),
    ("Sun's ag-unet", "ag-unet", {"patch": (96, 64, 64)}),
    ("Lyu's unet", "unet", LYU),
]
ALSO_CHECKED = ["fcn-se-gan", "ma-fcn", "ag-deepnat", "acenet"]


def seconds_a_step(
    step: Callable[[], object], device: torch.device, warm_up: int, least: float
) -> float:
    def finished() -> float:
        if device.type == "cuda":
            torch.cuda.synchronize()
        return time.perf_counter()

    for _ in range(warm_up):
        step()
    start, steps = finished(), 0
    while steps < warm_up or time.perf_counter() - start < least:
        step()
        steps += 1
    return (finished() - start) / steps


def speed(family: tuple[str, str, Any], brains: Brains, device: torch.device) -> dict[str, Any]:
    (title, name, own), on_gpu = family, device.type == "cuda"
    memory = torch.cuda.get_device_properties(device).total_memory if on_gpu else 0
    setup, augment = brains.setup(name, memory, own)
    network, spec = setup.instantiate(), TrainingSpec(steps=1, augment=augment)
    lengths = (8, 1.5) if on_gpu else (1, 0)
    with tempfile.TemporaryDirectory() as folder:
        loop = gpu_checks.loop_for(network, brains, spec, device, folder)
        loop.recipe.study(loop.training)
        with closing(loop.feed()) as feed:
            _, first = harness.timed(loop.step, feed, 0.5)
            if on_gpu:
                torch.cuda.reset_peak_memory_stats()
            ours = seconds_a_step(lambda: loop.step(feed, 0.5), device, *lengths)
            drawn = feed.batch(0)
        ready: Any = SimpleNamespace(batch=lambda _: drawn)
        unfed = seconds_a_step(lambda: loop.step(ready, 0.5), device, *lengths)
    peak = torch.cuda.max_memory_allocated() if on_gpu else 0
    case = loop.training[0].case
    predicting = [harness.timed(network.predict, case)[1] for _ in range(2)][1]
    plain = plain_steps(replace(setup, recipe="own").instantiate(), loop.training, augment, device)
    # Its loader's first batches all come at once, so it is timed over a whole round of them.
    theirs = seconds_a_step(plain, device, *lengths)
    return {
        "network": title,
        "batch": f"{network.params.batch_size} × " + "×".join(map(str, network.patch_shape())),
        "steps a second": 1 / ours,
        "waiting %": 100 * max(0, 1 - unfed / ours),
        "times MONAI": theirs / ours,
        "peak GB": peak / 1e9,
        "expected GB": step_bytes(setup) / 1e9,
        "first step, s": first,
        "a scan, s": predicting,
    }


if __name__ == "__main__":
    given = harness.arguments(__doc__, "all", "speed", "checks", data=False, families=len(FAMILIES))
    device, families = claim_device(harness.THREADS, gpu=True), FAMILIES[: given.families]
    on_gpu = device.type == "cuda"
    print(torch.cuda.get_device_name() if on_gpu else "no GPU", "with PyTorch", torch.__version__)
    steps = 60 if on_gpu else 4
    if given.mode != "speed":
        names = [name for _, name, own in families if own is None] + ALSO_CHECKED * on_gpu
        harness.show([gpu_checks.network_beside_the_cpu(name, device, steps) for name in names])
        harness.show([gpu_checks.registration_beside_the_cpu(device, 160 if on_gpu else 24)])
        harness.show([gpu_checks.two_ranks(device, steps)])
    if given.mode != "checks":
        brains, rows = Brains(160, 128, 20) if on_gpu else gpu_checks.SMALL, []
        for family in families:
            rows.append(speed(family, brains, device))
            gc.collect()
        harness.show(rows)
