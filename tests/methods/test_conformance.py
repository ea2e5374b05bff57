"""What every registered method must do. A new method is tested by being registered."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from atlasbench.metrics import mean_dice
from atlasbench.spec.keys import AugmentSpec, TrainingSpec
from atlasbench.stages.models import load_model, pack_model
from atlasbench.stages.predict import checked_prediction
from atlasbench.store import Store
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.loop import TrainingLoop
from atlasbench.training.sampling import PatchSampler, Source
from atlasbench_registry.discovery import load_method, method_names
from atlasbench_registry.network import Batch, Network, Step
from builders import tissue_example, tissue_task
from tiny import tiny

ATLASES = 3
TASK = tissue_task(ATLASES)
# Most networks have learnt their training cases after the first budget; the rest get the second.
BUDGETS = (70, 250)


def those(condition):
    return [name for name in method_names() if condition(load_method(name))]


NETWORKS = those(lambda method: method.kind() == "network")


def example_for(method, index):
    """With only what the method asked for, as the platform gives it."""
    example = tissue_example(index, ATLASES if method.needs.atlases else 0)
    if not method.needs.atlas_images:
        atlases = replace(example.case.atlases, images=example.case.atlases.images[:0])
        example = replace(example, case=replace(example.case, atlases=atlases))
    return example


def fit(name, steps, folder):
    method = tiny(name, TASK)
    training = [example_for(method, index) for index in range(4)]
    if method.kind() == "network":
        spec = TrainingSpec(steps=steps, validations=1, augment=AugmentSpec(rotation=0, scaling=0))
        checkpoints = Checkpoints(Store(folder), "a/aa")
        TrainingLoop(method, training, [], spec, torch.device("cpu"), checkpoints).run()
    elif method.kind() == "custom":
        method.fit(training, [])
    return method, mean_dice(training[0].labels, method.predict(training[0].case), 3)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    @cache
    def fit_once(name):
        for steps in BUDGETS:
            method, training_dice = fit(name, steps, tmp_path_factory.mktemp(name))
            if training_dice > 0.7:
                break
        return method

    return fit_once


def one_batch(network):
    example = example_for(network, 0)
    source = Source.of(example, network.channels(example.case))
    samplers = (PatchSampler(source, AugmentSpec(), np.random.default_rng(s)) for s in range(4))
    batches, labels = zip(*map(network.sample, samplers), strict=True)
    return Batch.join(batches).to(network.device), torch.cat(labels)


@pytest.mark.parametrize("name", method_names())
def test_it_segments_a_new_phantom_well_above_chance(fitted, name):
    method = fitted(name)
    example = example_for(method, 9)
    shuffled = np.random.default_rng(0).permutation(example.labels.ravel())
    chance = mean_dice(example.labels.ravel(), shuffled, 3)
    assert mean_dice(example.labels, checked_prediction(method, example.case), 3) > chance + 0.4


@pytest.mark.parametrize("name", those(lambda method: method.kind() != "fusion"))
def test_saving_and_loading_keeps_the_prediction(fitted, name):
    method, fresh = fitted(name), tiny(name, TASK)
    load_model(fresh, pack_model(method))
    if name in NETWORKS:
        fresh.move_to(torch.device("cpu"))
    case = example_for(method, 9).case
    assert np.array_equal(fresh.predict(case), method.predict(case))


@pytest.mark.parametrize("name", those(lambda method: method.needs.atlases))
def test_other_atlases_change_the_prediction(fitted, name):
    method = fitted(name)
    case, others = example_for(method, 9).case, example_for(method, 8).case.atlases
    others = replace(others, labels=(others.labels + 1) % 3)
    assert not np.array_equal(method.predict(replace(case, atlases=others)), method.predict(case))


@pytest.mark.parametrize("name", NETWORKS)
def test_every_parameter_gets_a_gradient_and_has_one_optimizer(fitted, name):
    network = tiny(name, TASK)
    load_model(network, pack_model(fitted(name)))
    batch, labels, moved = *one_batch(network), []
    for optimizer_name, optimizer in network.optimizers().items():
        owned = [weight for group in optimizer.param_groups for weight in group["params"]]
        optimizer.zero_grad()
        network.loss(batch, labels, Step(0.5, optimizer_name)).backward(inputs=owned)
        moved += [id(weight) for weight in owned if weight.grad is not None and weight.grad.any()]
    assert [
        n for n, weight in network.module.named_parameters() if moved.count(id(weight)) != 1
    ] == []


@pytest.mark.parametrize("name", NETWORKS)
def test_no_tensor_is_tied_to_the_default_device(name):
    """A tensor made without naming the module's device lands on `meta`, and the step fails."""
    network = tiny(name, TASK)
    (batch, labels), names = one_batch(network), list(network.optimizers())
    with torch.device("meta"):
        losses = [network.loss(batch, labels, Step(0.5, each)) for each in names]
        if type(network).predict is Network.predict:
            losses.append(network.forward(batch).sum())
    assert all(loss.device.type == "cpu" and loss.isfinite() for loss in losses)


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize(("classes", "shape"), [(2, (5, 41, 9)), (283, (7, 6, 18))])
def test_any_number_of_classes_and_any_size_of_scan(name, classes, shape):
    task = replace(TASK, class_names=tuple(map(str, range(classes))))
    network = tiny(name, task)
    case = example_for(network, 0).case
    x, y, z = np.ix_(*(np.arange(size) % 16 for size in shape))
    atlases = replace(
        case.atlases,
        images=case.atlases.images[:, x, y, z],
        labels=case.atlases.labels[:, x, y, z].clip(max=classes - 1).astype(np.int16),
    )
    case = replace(case, image=case.image[x, y, z], atlases=atlases)
    assert checked_prediction(network, case).shape == shape
