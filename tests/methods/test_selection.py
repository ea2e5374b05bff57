from dataclasses import replace

import numpy as np
import pytest
import torch

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench_methods.selection.adversarial import Discriminator
from atlasbench_methods.selection.matching import nearest_places, patches_at
from atlasbench_methods.selection.modules import Selection
from atlasbench_registry import Atlases, Case, Task
from atlasbench_registry.discovery import load_method
from atlasbench_registry.network import Batch, Step
from tiny import tiny


def shapes_seen(layers, run):
    """The channels and the side of each layer's input and output."""
    seen = {}
    for name, layer in layers.items():
        layer.register_forward_hook(
            lambda _, given, out, name=name: seen.update(
                {name: (*given[0].shape[-4:-2], *out.shape[1:3])}
            )
        )
    with torch.no_grad():
        run()
    return seen


def random_batch(atlases, side):
    torch.manual_seed(0)
    shape = (1, atlases, side, side, side)
    return Batch(torch.randn(shape)[:, :1], torch.randn(shape), torch.randint(3, shape))


def test_the_generator_has_the_shapes_of_table_i():
    method = load_method("fcn-se")
    network = method(method.params_model()(), Task(("",) * 55, (24,) * 3, (1, 1, 1), 2))
    columns = ("g1", "g3", "g5", "g6", "g7")
    names = [
        *columns,
        "g8",
        *(f"atlas_pathway.{c}" for c in columns),
        *(f"joins.{n}" for n in range(5)),
    ]
    layers = {name: network.module.get_submodule(name) for name in names}
    seen = shapes_seen(layers, lambda: network.forward(random_batch(2, 24)))
    assert [seen[name] for name in names] == [
        *[(1, 24, 32, 24), (33, 12, 64, 12), (66, 6, 64, 12), (129, 12, 32, 24), (64, 24, 32, 24)],
        (33, 24, 55, 24),
        *[(3, 24, 32, 24), (32, 12, 64, 12), (64, 6, 64, 12), (64, 12, 32, 24), (32, 24, 32, 24)],
        *[(32, 24, 1, 24), (64, 12, 1, 12), (64, 6, 1, 6), (64, 12, 1, 12), (32, 24, 1, 24)],
    ]


def test_the_discriminator_has_the_shapes_of_table_ii():
    discriminator, maps = Discriminator(55, 32), torch.rand(1, 55, 24, 24, 24)
    seen = shapes_seen(dict(enumerate(discriminator.scales)), lambda: discriminator(1, maps, maps))
    assert list(seen.values()) == [
        *[(55, 24, 32, 24), (32, 24, 32, 12), (32, 12, 32, 12), (32, 12, 64, 6)],
        *[(64, 6, 64, 6), (64, 6, 128, 3), (128, 3, 256, 3)],
    ]


def test_selection_follows_equations_1_and_2():
    torch.manual_seed(0)
    selection, features = Selection(4), torch.rand(1, 3, 4, 2, 3, 2)
    selected, expected = selection(features), 0
    for atlas, weight in zip(features[0], selection.atlas_weights[0], strict=True):
        channel_weights = selection.within(atlas.mean((1, 2, 3))).sigmoid()
        expected += weight * sum(
            w * channel for w, channel in zip(channel_weights, atlas, strict=True)
        )
    torch.testing.assert_close(selected[0, 0], expected)
    assert selection.atlas_weights.sum().item() == pytest.approx(1)


def test_the_losses_follow_equations_3_and_4():
    gan, batch = tiny("fcn-se-gan", tissue_task(2), loss="ce"), random_batch(2, 16)
    labels, logits = batch.atlas_labels[:, 0], gan.forward(batch)
    truth = torch.nn.functional.one_hot(labels).movedim(-1, 1)
    features, distance = batch.image * torch.cat([logits.softmax(1), truth]), 0
    for scale in gan.discriminator.scales:
        features = scale(features)
        distance += torch.nn.functional.l1_loss(*features).item() / 7
    entropy = torch.nn.functional.cross_entropy(logits, labels).item()
    losses = [gan.loss(batch, labels, Step(0, name)).item() for name in gan.optimizers()]
    assert losses == pytest.approx([entropy + distance, -distance], rel=1e-3)
    with torch.no_grad():
        gan.after_step(Step(0, "discriminator"))
    assert max(w.abs().max().item() for w in gan.discriminator.parameters()) == pytest.approx(0.05)


@pytest.mark.parametrize("name", ["fcn-se", "ma-fcn"])
def test_the_order_of_the_atlases_does_not_matter(name):
    network = tiny(name, tissue_task(4))
    batch, order = random_batch(4, 16 + 2 * network.margin()[0]), [2, 0, 3, 1]
    shuffled = Batch(batch.image, batch.atlas_images[:, order], batch.atlas_labels[:, order])
    torch.testing.assert_close(network.forward(shuffled), network.forward(batch), atol=1e-4, rtol=0)


def test_the_nearest_patches_are_found_where_they_were_planted():
    batch = random_batch(4, 10)
    patch, images, labels = torch.randn(4, 5, 3), batch.atlas_images[0], batch.atlas_labels[0]
    images[3, 6:, 0:5, 2:5], images[1, 1:5, 4:9, 7:] = patch, patch + 0.1
    places = nearest_places(patch, images, 2)
    assert places.tolist() == [[3, 6, 0, 2], [1, 1, 4, 7]]
    found, their_labels = (patches_at(places, each, patch.shape) for each in (images, labels))
    assert torch.equal(found, torch.stack([patch, patch + 0.1]))
    assert torch.equal(their_labels[1], labels[1, 1:5, 4:9, 7:])


def test_atlas_weights_are_noted_and_displacement_moves_the_asked_share():
    network, case = tiny("fcn-se", tissue_task(4), displaced=0.5), tissue_example(0, 4).case
    moved = network._displace(case.atlases).labels != case.atlases.labels
    assert moved.any((1, 2, 3)).sum() == 2
    network.predict(case)
    weights = network.notes["atlas_weights"]
    assert list(weights) == list(case.atlases.ids)
    assert np.sum(list(weights.values()), 0) == pytest.approx(5, abs=1e-3)


def test_ma_fcn_notes_where_it_found_each_windows_patches():
    rng = np.random.default_rng(0)
    image, other, noise = rng.standard_normal((3, 32, 20, 16), np.float32)
    images = np.stack([other, np.roll(image, 2, 0) + noise / 10, image])
    case = Case("", image, (1, 1, 1), Atlases(("a", "b", "c"), images, (images > 0).astype("u1")))
    network = tiny("ma-fcn", tissue_task(3), search_radius=3, nearest=2, note_patches=True)
    network.predict(case)
    assert network.notes["window_corners"] == [[0, 0, 0], [8, 0, 0], [16, 0, 0]]
    assert network.notes["atlas_patches"][1] == [
        {"atlas": "c", "corner": [8, 0, 0]},
        {"atlas": "b", "corner": [10, 0, 0]},
    ]


@pytest.mark.parametrize("name", ["fcn-se", "ma-fcn"])
@pytest.mark.parametrize(
    ("kind", "channels"), [("scaled", [1.0]), ("numbers", [2.0]), ("soft", [0.0, 0.0, 1.0])]
)
def test_the_atlas_pathway_gets_the_labels_in_the_asked_form(name, kind, channels):
    network, seen = tiny(name, tissue_task(2), atlas_input=kind), []
    batch = random_batch(2, 16 + 2 * network.margin()[0])
    network.module.atlas_pathway.register_forward_pre_hook(lambda _, given: seen.extend(given))
    network.forward(replace(batch, atlas_labels=torch.full_like(batch.atlas_labels, 2).byte()))
    assert seen[0][0, 1, 2:, 3, 4, 5].tolist() == channels


@pytest.mark.parametrize(("kind", "are_apart"), [("scaled", False), ("numbers", True)])
def test_class_numbers_stay_apart_in_bf16(kind, are_apart):
    # bf16 has steps of 1/256 between a half and one: 900/1000 and 899/1000 are both 230/256.
    network = tiny("fcn-se", Task(("",) * 1001, (16,) * 3, (1, 1, 1), 2), atlas_input=kind)
    inputs = torch.zeros(2, 3, 4, 4, 4)
    inputs[:, 2] = network.encode(torch.tensor([899, 900])).view(2, 1, 1, 1)
    with torch.autocast("cpu", torch.bfloat16):
        first, second = network.module.atlas_pathway.g1[0](inputs)
    assert torch.equal(first, second) != are_apart


def test_a_positive_image_lets_the_discriminator_see_labels_in_average_tissue():
    image = np.zeros((16, 16, 16), np.float32)
    image[0], image[-1] = -3, 1
    truth = torch.zeros(1, 16, 16, 16, dtype=torch.long)
    wrong = truth.clone()
    wrong[:, 4:9, 4:9] = 1
    predicted = torch.nn.functional.one_hot(wrong, 3).movedim(-1, 1).float()
    case, distances = Case("", image, (1, 1, 1), Atlases.none(image.shape)), []
    for kind in ("z-scored", "positive"):
        gan = tiny("fcn-se-gan", tissue_task(2), masked_image=kind)
        batch = Batch.of(case, gan.channels(case))
        distances.append(gan._distance(batch, predicted, truth).item())
    assert batch.image[0, 1, [0, 5, -1], 0, 0].tolist() == [0, 0.75, 1]
    assert distances[0] == 0
    assert distances[1] > 0.01
