from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage

from atlasbench.data.phantom import tissue_example, tissue_task
from atlasbench_methods.atlas_net import losses, priors
from atlasbench_methods.atlas_net.device_priors import fuse_on_device
from atlasbench_registry import Task
from atlasbench_registry.discovery import load_method
from atlasbench_registry.losses import segmentation_loss


def atlas_net(task, **params):
    method = load_method("atlas-net")
    return method(method.params_model()(**params), task)


def plain_vote(image, images, labels, classes):
    differences = images - image - (images - image).mean((1, 2, 3), keepdims=True)
    errors = ndimage.uniform_filter(differences**2, (1, 5, 5, 5), mode="nearest")
    weights = 1 / (errors + priors.ERROR_FLOOR)
    weights /= weights.sum(0)
    votes = np.stack([(weights * (labels == label)).sum(0) for label in range(classes)])
    cross = np.zeros((1, 5, 5, 5))
    cross[0, ::4, 2, 2] = cross[0, 2, ::4, 2] = cross[0, 2, 2, ::4] = priors.NEIGHBOUR_SHARE
    cross[0, 2, 2, 2] = 1 - cross.sum()
    return ndimage.correlate(votes, cross, mode="nearest"), (weights * differences).sum(0)


def in_pytorch(image, images, labels, *sizes):
    found = fuse_on_device(*map(torch.from_numpy, (image, images, labels)), *sizes)
    assert np.allclose(found[0], priors.fuse(image, images, labels, *sizes).evidence, atol=1e-5)
    return priors.Prior(*(part.numpy() for part in found))


@pytest.mark.parametrize(("classes", "used"), [(3, [0, 1, 2]), (300, [1, 299]), (40, range(40))])
@pytest.mark.parametrize("fuse", [priors.fuse, in_pytorch])
def test_the_candidates_are_the_top_of_the_plain_vote(fuse, classes, used):
    rng = np.random.default_rng(0)
    image, *images = rng.normal(size=(6, 7, 9, 8)).astype(np.float32)
    labels = rng.choice(used, (5, 7, 9, 8)).astype(np.int16)
    prior = fuse(image, np.stack(images), labels, classes, 4)
    votes, brighter = plain_vote(image, np.stack(images), labels, classes)
    assert np.allclose(prior.shares, -np.sort(-votes, 0)[:4], atol=1e-5)
    assert np.allclose(prior.shares, np.take_along_axis(votes, prior.candidates, 0), atol=1e-5)
    assert np.diff(np.sort(prior.candidates, 0), axis=0).all()
    assert np.allclose(prior.evidence[:2], [image, brighter], atol=1e-5)


def test_with_every_class_a_candidate_the_loss_is_the_usual_one(monkeypatch):
    monkeypatch.setattr(losses, "SMOOTHING_VOXELS", 0)
    torch.manual_seed(0)
    logits, labels = torch.randn(1, 4, 200), torch.randint(4, (1, 200))
    candidates = torch.rand(1, 4, 200).argsort(1)
    for dice in (False, True):
        ours = losses.candidate_loss(logits.gather(1, candidates), candidates, labels, 4, dice=dice)
        assert ours == pytest.approx(segmentation_loss(logits, labels, dice=dice).item(), abs=1e-5)


def test_a_class_that_is_no_candidate_costs_dice_but_no_cross_entropy():
    given = torch.zeros(1, 2, 2), torch.tensor([[[0, 0], [1, 1]]]), torch.tensor([[1, 2]]), 3
    assert losses.candidate_loss(*given, dice=False) == pytest.approx(np.log(2) / 2)
    # Class 1 has sizes 1 and 1 with an overlap of ½. Class 2 has one voxel, which is missed.
    dice_loss = (1 / (2 + losses.SMOOTHING_VOXELS) + 1 / (1 + losses.SMOOTHING_VOXELS)) / 2
    assert losses.candidate_loss(*given, dice=True) == pytest.approx(np.log(2) / 2 + dice_loss)


def test_untrained_it_gives_the_weighted_vote():
    case = tissue_example(0, atlases=3, size=20).case
    case = replace(case, image=case.image[:16, :, :16])
    atlases = {name: getattr(case.atlases, name)[:, :16, :, :16] for name in ("images", "labels")}
    case = replace(case, atlases=replace(case.atlases, **atlases))
    votes, _ = plain_vote(case.image, *atlases.values(), 3)
    predicted = atlas_net(tissue_task(3), members=["atlas"]).predict(case)
    assert np.allclose(np.take_along_axis(votes, predicted[None], 0), votes.max(0), atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "members", "patch"),
    [
        ((35, 50, 36), 3, (32, 48, 32)),
        ((157, 202, 165), 1, (32, 32, 32)),
        ((9, 90, 20), 3, (16, 64, 16)),
    ],
)
def test_it_configures_itself_from_the_size_of_the_scans(shape, members, patch):
    network = atlas_net(Task(("background", "structure"), shape, (1, 1, 1), 5))
    assert (len(network.module), network.patch_shape()) == (members, patch)
