import copy

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from monai.losses import DiceLoss

from atlasbench_registry import muon
from atlasbench_registry.batches import Batch, without_margin
from atlasbench_registry.losses import segmentation_loss
from atlasbench_registry.precision import guard_thin_inputs
from atlasbench_registry.windows import logits_in_windows

shapes = st.tuples(*[st.integers(1, 9)] * 3)


def test_the_loss_is_cross_entropy_plus_monais_batch_dice():
    torch.manual_seed(0)
    logits, labels = torch.randn(2, 4, 5, 6, 7), torch.randint(4, (2, 5, 6, 7))
    entropy = torch.nn.functional.cross_entropy(logits, labels)
    dice = DiceLoss(include_background=False, to_onehot_y=True, softmax=True, batch=True)
    assert segmentation_loss(logits, labels, dice=False).item() == pytest.approx(
        entropy.item(), abs=1e-5
    )
    expected = entropy + dice(logits, labels[:, None])
    assert segmentation_loss(logits, labels, dice=True).item() == pytest.approx(
        expected.item(), abs=1e-5
    )


@given(shapes, shapes, st.tuples(*[st.integers(0, 3)] * 3), st.sampled_from([0, 0.25, 0.9]))
def test_windows_put_every_voxel_back_in_its_place(shape, window, margin, overlap):
    classes = torch.from_numpy(np.random.default_rng(0).integers(5, size=(1, 1, *shape)))

    def one_hot(batch):
        inner = without_margin(batch.image, margin)
        assert inner.shape[2:] == window
        return torch.nn.functional.one_hot(inner[:, 0], 5).movedim(-1, 1)

    volume = Batch(classes, classes[:, :0], classes[:, :0])
    total = torch.zeros(shape, dtype=torch.long)
    for box, logits in logits_in_windows(volume, window, margin, overlap, one_hot):
        total[box] += logits.argmax(0)
    assert torch.equal(total, classes[0, 0])


@pytest.mark.parametrize(("kernel", "depth"), [(3, 2), (5, 3), (7, 4), (3, 8)])
def test_mixed_precision_gradients_are_right_on_thin_inputs(kernel, depth):
    torch.manual_seed(0)
    layer = torch.nn.Conv3d(16, 16, kernel, padding=kernel // 2)
    features = torch.randn(2, 16, depth, 8, 8)
    (exact,) = torch.autograd.grad(layer(features).square().sum(), layer.weight)
    guard_thin_inputs(layer)
    with torch.autocast("cpu", torch.bfloat16):
        loss = layer(features).float().square().sum()
    assert (torch.autograd.grad(loss, layer.weight)[0] - exact).norm() < 0.05 * exact.norm()


@pytest.mark.parametrize(
    "settings",
    [
        {"padding": 1},
        {"stride": 2, "bias": False},
        {"padding": 2, "dilation": 2, "groups": 2},
        {"padding": 0},
        {"padding": "same"},
        {"padding": 1, "padding_mode": "reflect"},
    ],
)
@pytest.mark.parametrize("depth", [7, 8])
def test_a_batch_of_one_has_pytorchs_own_result_and_gradients(settings, depth):
    torch.manual_seed(0)
    layer, window = torch.nn.Conv3d(4, 6, 3, **settings), torch.randn(1, 4, depth, 8, 9)
    inputs = window.requires_grad_(), *layer.parameters()
    expected = layer(window)
    slopes = torch.autograd.grad(expected.sin().sum(), inputs)
    guard_thin_inputs(layer)
    ours = torch.autograd.grad(layer(window).sin().sum(), inputs)
    torch.testing.assert_close(ours, slopes, atol=1e-3, rtol=1e-4)
    with torch.no_grad():
        torch.testing.assert_close(layer(window), expected)


@pytest.mark.parametrize("shape", [(8, 4, 3, 3, 3), (32, 2, 2, 2, 2)])
def test_muon_follows_pytorchs_on_the_flattened_kernel_and_resumes(shape):
    torch.manual_seed(0)
    start = torch.randn(shape).contiguous(memory_format=torch.channels_last_3d), torch.randn(5)
    kernel, bias, matrix, twin_bias = (
        torch.nn.Parameter(each.clone()) for each in (*start, start[0].flatten(1), start[1])
    )
    ours = muon.Muon([kernel, bias], 0.01, 0.1)
    theirs = torch.optim.Muon([matrix], 0.01, 0.1, muon.MOMENTUM, adjust_lr_fn="match_rms_adamw")
    adam = torch.optim.Adam([twin_bias], 0.01, (0.9, 0.99))
    for _ in range(4):
        kernel.grad, bias.grad = torch.randn(shape), torch.randn(5)
        matrix.grad, twin_bias.grad = kernel.grad.flatten(1).clone(), bias.grad.clone()
        for optimizer in (ours, theirs, adam):
            optimizer.step()
        saved, ours = copy.deepcopy(ours.state_dict()), muon.Muon([kernel, bias], 0.01, 0.1)
        ours.load_state_dict(saved)
    moved = (matrix - start[0].flatten(1)).norm()
    assert (kernel.flatten(1) - matrix).norm() < 0.03 * moved
    assert torch.allclose(bias, twin_bias)
