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

class Noise:
    def __init__(self, channels): self.channels = channels
    def centre(self, *_): pass
    def patch(self, shape, _):
        images = torch.randn(1, self.channels + 2, *shape).split((self.channels, 2), 1)
        return Batch(*images, torch.randint(4, (1, 2, *shape))), torch.randint(4, (1, *shape))

torch.set_num_threads(1)
losses, tree = {}, Ontology(((), ("a", "1"), ("a", "2"), ("b", "3")))
for name in sys.argv[1:]:
    torch.manual_seed(0)
    network = tiny(name, Task(tuple("0123"), (16, 24, 16), (1, 1, 1), atlas_count=2, ontology=tree))
    batches, labels = zip(*(network.sample(Noise(7 if "deepnat" in name else 1)) for _ in "ab"))
    batch, labels = Batch.join(batches), torch.cat(labels)
    for optimizer in network.optimizers():
        losses[f"{name} {optimizer}"] = network.loss(batch, labels, Step(0.5, optimizer)).item()
print(json.dumps(losses))
"""


def test_only_jlf_has_lost_its_released_hash():
    assert [name for name in method_names() if changed_modules(load_method(name))] == ["jlf"]


def test_vouched_networks_have_the_losses_of_the_released_code(tmp_path):
    with zipfile.ZipFile(Path(atlasbench_registry.__file__).with_name("release-0.1.0.zip")) as kept:
        kept.extractall(tmp_path)
    names = [
        name
        for name in method_names()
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
