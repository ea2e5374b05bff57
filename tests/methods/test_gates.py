import numpy as np
import pytest
import torch

from atlasbench_methods.gates import coordinates
from atlasbench_methods.gates.crf import dense_crf
from atlasbench_methods.gates.deepnat import Stage
from atlasbench_methods.gates.joins import AnatomicalGate, vote_shares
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


def test_soft_atlas_input_is_each_classs_share_of_the_votes():
    labels = torch.tensor([2, 0, 2, 2]).view(1, 4, 1, 1, 1)
    assert vote_shares(labels, 3).flatten().tolist() == [0.25, 0, 0.75]


def test_deepnats_dense_evaluation_equals_a_strided_patch_classifier():
    torch.manual_seed(0)
    stages = torch.nn.Sequential(Stage(1, 4, 3, 1), Stage(4, 4, 3, 2), Stage(4, 4, 3, 4)).eval()
    image = torch.randn(1, 1, 26, 26, 26)
    patch = image[..., 2:24, 3:25, 1:23]
    for convolution, norm, _ in stages:
        convolved = norm(torch.nn.functional.conv3d(patch, convolution.weight))
        patch = torch.nn.functional.max_pool3d(convolved.relu(), 2)
    torch.testing.assert_close(stages(image)[0, :, 12, 13, 11], patch.flatten())


def test_a_boxs_spectral_coordinates_are_half_cosines():
    image = np.ones((12, 10, 11), np.float32)
    image[5, 5, 5] = 0
    for axis, mode in enumerate(coordinates.spectral(image)):
        size = image.shape[axis]
        expected = -np.sqrt(2) * np.cos(np.pi * (np.arange(size) + 0.5) / size)
        assert np.moveaxis(mode, axis, 0)[:, 2, 3] == pytest.approx(expected, abs=1e-4)


def test_the_crf_moves_a_doubtful_border_to_the_images_edge():
    image = (torch.arange(12) >= 6).float()[:, None, None].expand(12, 6, 6) * 2
    belief = torch.tensor([0.1] * 5 + [0.6] + [0.9] * 6)[:, None, None].expand(12, 6, 6)
    refined = dense_crf(torch.stack([1 - belief, belief]).log(), image, 3, 1.0)
    assert torch.equal(refined.argmax(0), (image > 0).long())
