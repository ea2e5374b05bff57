import pytest
import torch

from atlasbench_methods.gates.modules import AnatomicalGate
from atlasbench_registry import Task
from atlasbench_registry.discovery import load_method


def millions(name, channels):
    method = load_method(name)
    task = Task(("background", "left", "right"), (32, 32, 32), (1, 1, 1), atlas_count=20)
    module = method(method.params_model()(channels=channels), task).module
    return sum(weight.numel() for weight in module.parameters()) / 1e6


@pytest.mark.parametrize(
    ("channels", "plain", "gated"), [(16, 0.39, 0.77), (32, 1.55, 3.06), (64, 6.20, 12.24)]
)
def test_parameter_counts_are_those_of_table_x(channels, plain, gated):
    assert millions("unet", channels) == pytest.approx(plain, abs=0.01)
    assert millions("ag-unet", channels) == pytest.approx(gated, rel=0.03)


def test_the_gate_follows_equations_2_to_4():
    gate = AnatomicalGate(1)
    gate.weigh.weight.data = torch.tensor([[1.0, -1.0], [0.5, 0.0]]).view(2, 2, 1, 1, 1)
    gate.weigh.bias.data = torch.tensor([1.0, 0.0])
    image, atlas = torch.full((1, 1, 1, 1, 1), 2.0), torch.full((1, 1, 1, 1, 1), 3.0)
    # σ(2 − 3 + 1) · 2 + σ(1) · 3
    assert gate(image, atlas).item() == pytest.approx(0.5 * 2 + 0.7310586 * 3)
