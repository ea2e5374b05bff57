"""Networks whose code was edited, and that keep their released hashes, compute what they did."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import atlasbench_registry
from atlasbench_registry.discovery import load_method, method_names
from atlasbench_registry.provenance import VOUCHED, changed_modules, source_files

SCRIPT = """
import json, sys, torch
from atlasbench_registry import Ontology, Task
from atlasbench_registry.network import Batch, Step
from tiny import tiny

torch.set_num_threads(1)
losses, tree = {}, Ontology(((), ("a", "1"), ("a", "2"), ("b", "3")))
for name in sys.argv[1:]:
    torch.manual_seed(0)
    network = tiny(name, Task(tuple("0123"), (16, 24, 16), (1, 1, 1), atlas_count=2, ontology=tree))
    shape = network.patch_shape()
    wider = [size + 2 * extra for size, extra in zip(shape, network.margin())]
    images = torch.randn(2, 3, *wider).split((1, 2), 1)
    batch, labels = Batch(*images, torch.randint(4, (2, 2, *wider))), torch.randint(4, (2, *shape))
    for optimizer in network.optimizers():
        losses[f"{name} {optimizer}"] = network.loss(batch, labels, Step(0.5, optimizer)).item()
print(json.dumps(losses))
"""


def test_only_jlf_has_lost_its_released_hash():
    assert [name for name in method_names() if changed_modules(load_method(name))] == ["jlf"]


def test_vouched_networks_have_the_losses_of_the_released_code(tmp_path):
    with zipfile.ZipFile(Path(atlasbench_registry.__file__).with_name("release-0.1.0.zip")) as kept:
        kept.extractall(tmp_path)
    # atlas-net's batches are of its own making, and its one edit is an import.
    names = [
        name
        for name in sorted({*method_names()} - {"atlas-net"})
        if load_method(name).kind() == "network" and {*source_files(load_method(name))} & {*VOUCHED}
    ]

    def losses(*folders):
        paths = os.pathsep.join(map(str, (*folders, Path(__file__).parents[1])))
        environment = os.environ | {"PYTHONPATH": paths}
        command = [sys.executable, "-c", SCRIPT, *names]
        return json.loads(subprocess.check_output(command, env=environment))

    now = losses()
    assert len(now) > len(names) > 5
    assert now == pytest.approx(losses(tmp_path), rel=1e-6)
