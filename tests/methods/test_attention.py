import numpy as np
import pytest
import torch
from scipy.special import expit, softmax
from torch.nn.functional import max_pool2d

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench_methods.attention.maps import attention_maps
from atlasbench_methods.attention.modules import ChannelAttention, CrossAttention, SpatialAttention
from atlasbench_registry import Atlases, Case
from atlasbench_registry.network import Batch
from tiny import tiny

FEATURES = torch.randn(1, 4, 3, 5, generator=torch.Generator().manual_seed(0)) / 2
FLAT = FEATURES.numpy().reshape(4, 15)


@pytest.mark.parametrize("module", [SpatialAttention(4), ChannelAttention()])
def test_attention_starts_as_the_identity(module):
    assert torch.equal(module(FEATURES), FEATURES)


@torch.no_grad()
def test_lfsam_follows_equations_1_and_2():
    module = SpatialAttention(4)
    module.alpha.fill_(0.7)
    query, key, value = np.split(module.project.weight.numpy() @ FLAT, 3)
    expected = [0.7 * value @ softmax(key.T @ query[:, j]) + FLAT[:, j] for j in range(15)]
    assert pytest.approx(np.array(expected), abs=1e-5) == module(FEATURES).reshape(4, 15).numpy().T


@torch.no_grad()
def test_hfcam_follows_equations_3_and_4():
    module = ChannelAttention()
    module.beta.fill_(0.7)
    expected = [0.7 * softmax(FLAT @ channel) @ FLAT + channel for channel in FLAT]
    assert module(FEATURES).reshape(4, 15).numpy() == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize(
    ("pooling", "context"),
    [("both", FLAT.mean(1) + FLAT.max(1)), ("average", FLAT.mean(1)), ("max", FLAT.max(1))],
)
@torch.no_grad()
def test_ccam_follows_equation_5(pooling, context):
    module, low = CrossAttention(4, pooling), FEATURES.flip(1)
    w0, b0, w1, b1 = (weight.numpy() for weight in module.excite.parameters())
    hidden = w0 @ context + b0
    attention = expit(w1 @ np.maximum(hidden, 0.01 * hidden) + b1)
    expected = FLAT + attention[:, None] * module.low_level(low).reshape(4, 15).numpy()
    assert module(FEATURES, low).reshape(4, 15).numpy() == pytest.approx(expected, abs=1e-5)


def test_with_every_switch_off_it_is_unet_2d():
    off = dict.fromkeys(("chfem", "lfsam", "hfcam", "ccam"), False)
    ablated = tiny("hierarchical-attention", tissue_task(), connection="plain", input="one", **off)
    assert str(ablated.module) == str(tiny("unet-2d", tissue_task()).module)


@pytest.mark.parametrize("view", ["sagittal", "coronal", "axial"])
@pytest.mark.parametrize(("kind", "own"), [("one", 0), ("adjacent", 1), ("orthogonal", 0)])
def test_each_slice_is_predicted_in_its_own_place(view, kind, own):
    network, case = tiny("unet-2d", tissue_task(), view=view, input=kind), tissue_example(0).case
    network.module = torch.nn.Conv2d(network.input_channels, 3, 1, bias=False)
    network.module.weight.data.zero_()[1, own] = 1
    assert np.array_equal(network.predict(case), case.image > 0)


def test_orthogonal_input_is_the_three_planes_through_the_centre():
    network = tiny("unet-2d", tissue_task(), input="orthogonal")
    cube = torch.randn(1, 1, 16, 16, 17)
    expected = cube[0, 0, :, :, 8], cube[0, 0, :, 8, :16], cube[0, 0, 8, :, :16]
    assert torch.equal(network.inputs(Batch(cube, cube, cube))[0], torch.stack(expected))


@pytest.mark.parametrize("side", [24, 32])
def test_the_input_size_is_kept_as_given(side):
    network = tiny("hierarchical-attention", tissue_task(), patch=(side, side))
    image = torch.randn(2, 1, side, side, 3)
    assert network.patch_shape() == (side, side, 1)
    assert network.forward(Batch(image, image, image)).shape == (2, 3, side, side, 1)


@pytest.mark.parametrize(("view", "axis"), [("sagittal", 0), ("axial", 2)])
@torch.no_grad()
def test_the_maps_show_the_slice_with_the_most_labels(view, axis):
    network = tiny("hierarchical-attention", tissue_task(), view=view)
    image = np.random.default_rng(0).standard_normal((40, 16, 9), np.float32)
    classes = np.zeros(image.shape, int)
    classes[20:24, 3:9, 5], classes[21, 3, 6] = 2, 1
    image, classes = (np.moveaxis(each, 2, axis) for each in (image, classes))
    network.module.eval()
    maps = attention_maps(network, Case("", image, (1, 1, 1), Atlases.none(image.shape)), classes)
    slab = np.moveaxis(image, axis, 0)[4:7, 14:30]
    first, second, third = network.module.encoder[:3]
    low = first(torch.tensor(slab)[None])
    high = third(max_pool2d(second(max_pool2d(low, 2)), 2))
    assert np.allclose(maps["image"], slab[1], atol=1e-3)
    assert np.allclose(maps["spatial map"], low[0].mean(0), atol=1e-3)
    assert np.allclose(maps["channel map"], np.kron(high[0, 3], np.ones((4, 4))), atol=1e-3)
    assert np.array_equal(maps["result"], classes.take(5, axis)[14:30])


def test_a_module_that_is_off_has_no_map():
    settings = {"lfsam": False, "patch": (24, 24), "note_maps": True}
    network = tiny("hierarchical-attention", tissue_task(), **settings)
    network.predict(tissue_example(0).case)
    shapes = {title: np.shape(picture) for title, picture in network.notes["maps"].items()}
    assert shapes == dict.fromkeys(("image", "channel map", "result"), (24, 24))
