import itertools

import pytest
import torch

from atlasbench_methods.ontology.dynunet import plan_topology
from atlasbench_methods.ontology.triplets import (
    draw_nearest_triplets,
    draw_triplets,
    triplet_loss,
    weight_at,
)
from atlasbench_registry import Ontology

# Classes 1 to 4 in a tree of height 4, as in the paper's example.
TREE = Ontology(
    (
        (),
        ("telencephalon", "cortex", "limbic", "hippocampus"),
        ("telencephalon", "cortex", "limbic", "amygdala"),
        ("telencephalon", "white matter", "limbic", "fimbria"),
        ("fluid", "ventricles", "third ventricle"),
    )
)
DISTANCES = torch.from_numpy(TREE.distances())


def test_tree_distances_are_the_papers_example():
    # Two nodes are called limbic, and only their paths tell them apart.
    assert DISTANCES[1, 1:].tolist() == [0, 1 / 4, 3 / 4, 1]
    assert torch.equal(DISTANCES, DISTANCES.T)


def test_the_margin_and_the_loss_worked_by_hand():
    features = torch.tensor([[2.0, 0], [0, 3], [-1, 0], [0, 1]])
    labels, triplet = torch.tensor([1, 1, 2, 4]), torch.tensor([[0], [2], [3]])
    # The positive lies at 1 and the negative at 1/2; Mτ = 1 − 1/4 and Mε = 1/2.
    assert triplet_loss(features, labels, triplet, DISTANCES).item() == 1 - 0.5 + (0.75 + 0.5) / 2


def test_the_loss_equals_a_loop_over_the_equations():
    torch.manual_seed(0)
    features, labels = torch.randn(30, 5), torch.randint(5, (30,))
    triplets, losses = draw_triplets(labels, DISTANCES, 200), []

    def apart(a, b):
        return (1 - torch.cosine_similarity(features[a], features[b], 0).item()) / 2

    for a, p, n in triplets.T.tolist():
        pairs = list(itertools.permutations((labels == labels[a]).nonzero()[:, 0], 2))
        spread = sum(itertools.starmap(apart, pairs)) / len(pairs)
        gap = (DISTANCES[labels[a], labels[n]] - DISTANCES[labels[a], labels[p]]).item()
        assert gap > 0
        losses.append(max(0, apart(a, p) - apart(a, n) + (gap + spread) / 2))
    expected = sum(losses) / len(losses)
    assert triplet_loss(features, labels, triplets, DISTANCES).item() == pytest.approx(
        expected, abs=1e-6
    )


def test_a_class_anchors_at_most_the_limit_and_background_takes_no_part():
    torch.manual_seed(0)
    labels = torch.randint(5, (5000,))
    classes = labels[draw_triplets(labels, DISTANCES, 20)]
    assert classes.min() == 1
    assert 10 < classes[0].bincount().max() <= 20


def test_nearest_positives_are_of_the_nearest_classes_present():
    torch.manual_seed(0)

    def kinds(labels):
        return {*map(tuple, labels[draw_nearest_triplets(labels, DISTANCES, 50)].T.tolist())}

    labels = torch.arange(5).repeat(100)
    # All are equally far from class 4, and classes 1 and 2 from class 3.
    assert kinds(labels) == {(1, 2, 3), (1, 2, 4), (2, 1, 3), (2, 1, 4), (3, 1, 4), (3, 2, 4)}
    assert kinds(labels[labels != 2]) == {(1, 3, 4), (3, 1, 4)}
    assert kinds(labels[labels < 3]) == set()


def test_the_scarcest_part_limits_a_classs_nearest_triplets():
    labels = torch.repeat_interleave(torch.tensor([9, 30, 3, 40, 25]))
    anchors = labels[draw_nearest_triplets(labels, DISTANCES, 28)[0]]
    assert anchors.bincount().tolist() == [0, 3, 3, 25]


def test_a_flat_ontology_gives_no_nearest_triplet():
    assert draw_nearest_triplets(torch.arange(5), 1 - torch.eye(5), 200).shape == (3, 0)


@pytest.mark.parametrize("only", [0, 3])
def test_a_batch_with_no_triplet_gives_zero_loss_and_a_gradient(only):
    features, labels = torch.randn(9, 4, requires_grad=True), torch.full((9,), only)
    loss = triplet_loss(features, labels, draw_triplets(labels, DISTANCES, 200), DISTANCES)
    loss.backward()
    assert (loss.item(), features.grad.abs().sum().item()) == (0, 0)


@pytest.mark.parametrize(
    ("ramp", "expected"),
    [
        ("rising", [0, 0.125, 0.5]),
        ("falling", [0.5, 0.375, 0]),
        ("linear", [0, 1 / 6, 0.5]),
        ("constant", [0.5] * 3),
    ],
)
def test_the_lambda_schedules(ramp, expected):
    assert [weight_at(progress, 0.5, ramp) for progress in (0, 1 / 3, 1)] == pytest.approx(expected)


def test_dynunet_is_planned_as_nnunet_plans_task04():
    topology = plan_topology((36, 50, 35), (1, 1, 1))
    assert (topology.patch, topology.strides[1:]) == ((40, 56, 40), [[2, 2, 2]] * 3)


def test_thick_slices_are_pooled_and_convolved_only_once_the_others_catch_up():
    topology = plan_topology((128, 128, 16), (1, 1, 4))
    assert [stride[2] for stride in topology.strides] == [1, 1, 1, 2, 2, 1]
    assert [kernel[2] for kernel in topology.kernels] == [1, 1, 3, 3, 3, 3]
