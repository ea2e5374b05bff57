import inspect
from dataclasses import replace

import numpy as np
import pytest
import torch
from monai.inferers import sliding_window_inference
from scipy import ndimage
from torch import nn

import atlasbench
from atlasbench.data.phantom import tissue_example
from atlasbench.errors import InputWarning, WorkError
from atlasbench.imaging.formats import read_labels
from atlasbench.imaging.metrics import mean_dice
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.train import Train
from atlasbench.store import Store
from atlasbench.training.checkpoints import Checkpoints
from atlasbench.training.loop import TrainingLoop
from atlasbench.training.whole_brain import losses, windows
from atlasbench.training.whole_brain.anatomy import Anatomy
from atlasbench.training.whole_brain.choice import with_recipe
from atlasbench.training.whole_brain.layers import laid_over
from atlasbench_dashboards.boards import render_leaderboard
from atlasbench_registry import Atlases, Example, Ontology, Task
from atlasbench_registry.batches import Batch
from atlasbench_registry.discovery import load_method, method_names
from atlasbench_registry.network import Network, NetworkParams
from atlasbench_registry.windows import cut_windows
from builders import write_heads, write_spec
from tiny import tiny

NETWORKS = [name for name in method_names() if load_method(name).kind() == "network"]
SIZE, CLASSES = 24, 33
TASK = Task(
    tuple(map(str, range(CLASSES))),
    tissue_example(0, size=SIZE).labels.shape,
    (1.0, 1.0, 1.0),
    ontology=Ontology(((), *((str(n % 2), str(n)) for n in range(1, CLASSES)))),
)


def parcellated(index, atlases=0):
    """A head whose two tissues are cut into 16 sectors, which only their place tells apart."""
    example = tissue_example(index, size=SIZE)
    x, y, z = np.indices(example.labels.shape) - np.reshape(
        ndimage.center_of_mass(example.labels > 0), (3, 1, 1, 1)
    )
    sector = 8 * (x > 0) + 4 * (y > 0) + 2 * (z > 0) + (abs(y) > abs(x))
    labels = np.where(example.labels > 0, 2 * sector + example.labels, 0).astype(np.uint8)
    given = example.case.atlases
    if atlases:
        others = [parcellated(50 + n) for n in range(atlases)]
        stacks = np.stack([o.case.image for o in others]), np.stack([o.labels for o in others])
        given = Atlases(tuple(map(str, range(atlases))), *stacks)
    return Example(replace(example.case, atlases=given), labels)


def trained(network, folder, steps, report=None, validations=1):
    examples = [parcellated(n, network.task.atlas_count) for n in range(4)]
    checkpoints = Checkpoints(Store(folder), "checkpoint/aa", report=report)
    spec = TrainingSpec(steps=steps, validations=validations)
    validation = examples[:1] if validations > 1 else []
    TrainingLoop(network, examples, validation, spec, torch.device("cpu"), checkpoints).run()
    return network


def held_out_dice(network):
    example = parcellated(9, network.task.atlas_count)
    return mean_dice(example.labels, network.predict(example.case), CLASSES)


class TwoLayers(Network):
    name = "two-layers"

    def build(self):
        return nn.Sequential(
            nn.Conv3d(1, 8, 3, padding=1), nn.ReLU(), nn.Conv3d(8, self.task.classes, 1)
        )


def two_layers(kind=TwoLayers):
    return kind(NetworkParams(patch=(16, 16, 16), learning_rate=0.01), TASK)


def test_a_plugin_learns_by_the_recipe_what_it_cannot_by_its_own(tmp_path):
    own = held_out_dice(trained(two_layers(), tmp_path, 80))
    usual = held_out_dice(trained(with_recipe(two_layers()), tmp_path, 1))
    learnt = held_out_dice(trained(with_recipe(two_layers()), tmp_path, 80))
    assert own < 0.2 < usual < learnt - 0.02


UNALIKE = {"ag-unet", "fcn-se-gan", "ma-fcn", "hierarchical-attention", "ohsr-dynunet", "quicknat"}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in UNALIKE else pytest.mark.slow)
        for name in sorted({*NETWORKS} - {"atlas-net"})
    ],
)
def test_every_network_takes_the_recipe_and_predicts_the_same_after_loading(name, tmp_path):
    task = replace(TASK, atlas_count=2 * bool(load_method(name).needs.atlases))
    network, loaded = (with_recipe(tiny(name, task)) for _ in range(2))
    trained(network, tmp_path, 2).training_recipe.save(tmp_path)
    loaded.training_recipe.load(tmp_path)
    loaded.training_recipe.move_to(torch.device("cpu"))
    example = parcellated(9, task.atlas_count)
    predicted = network.predict(example.case)
    assert np.array_equal(predicted, loaded.predict(example.case))
    if name != "quicknat":
        assert mean_dice(example.labels, predicted, CLASSES) > 0.2
        assert network.training_recipe.guide.entry.weight.grad is not None
        assert network.training_recipe.head == ("funnel" if "deepnat" in name else "narrow")


def test_the_ontology_loss_at_no_weight_leaves_the_plain_unet(tmp_path):
    shared = tiny("unet", TASK).params.model_dump(include=NetworkParams.model_fields.keys())
    plain, ohsr, weighted = (
        trained(with_recipe(tiny(name, TASK, **shared, **own)), tmp_path, 6).training_recipe.module
        for name, own in (("unet", {}), ("ohsr-unet", {"lambda_max": 0}), ("ohsr-unet", {}))
    )
    torch.testing.assert_close(ohsr.state_dict(), plain.state_dict(), rtol=0, atol=0)
    assert not torch.equal(weighted["guide"].head.weight, plain["guide"].head.weight)


def test_a_loss_that_needs_the_modules_own_logits_gets_the_head_too(tmp_path):
    class Auxiliary(TwoLayers):
        def loss(self, batch, labels, step):
            own = nn.functional.cross_entropy(self.module(batch.image), labels)
            return self.segmentation_loss(self.forward(batch), labels) + 0.1 * own

    usual, learnt = (trained(with_recipe(two_layers(Auxiliary)), tmp_path, n) for n in (1, 80))
    assert learnt.training_recipe.head == "funnel"
    assert 0.2 < held_out_dice(usual) < held_out_dice(learnt) - 0.02


def test_the_recipe_is_given_to_a_network_and_replaces_none_of_its_methods():
    network = with_recipe(tiny("fcn-se-gan", replace(TASK, atlas_count=2)))
    assert network.training_recipe.module["network"] is network.module
    assert not [name for name, own in vars(network).items() if inspect.isroutine(own)]


def test_an_interrupted_training_resumes_to_the_same_weights(tmp_path):
    def interrupt(metrics):
        if metrics["steps"] == 4:
            raise KeyboardInterrupt

    undisturbed = trained(with_recipe(tiny("unet", TASK)), tmp_path / "a", 6, validations=3)
    with pytest.raises(KeyboardInterrupt):
        trained(with_recipe(tiny("unet", TASK)), tmp_path / "b", 6, interrupt, validations=3)
    resumed = trained(with_recipe(tiny("unet", TASK)), tmp_path / "b", 6, validations=3)
    torch.testing.assert_close(
        *(each.training_recipe.module.state_dict() for each in (resumed, undisturbed)),
        rtol=0,
        atol=0,
    )


def test_a_loss_that_passes_the_recipe_by_is_refused(tmp_path):
    class Apart(TwoLayers):
        def loss(self, batch, labels, step):
            return nn.functional.cross_entropy(self.module(batch.image), labels)

    with pytest.raises(WorkError, match="calls neither forward nor segmentation_loss"):
        trained(with_recipe(two_layers(Apart)), tmp_path, 1)


def test_the_anatomy_follows_a_scan_that_lies_elsewhere_in_its_box():
    anatomy, example = Anatomy(CLASSES, TASK.shape), parcellated(0)
    anatomy.learn([example])
    padding, image = [(9, 0), (0, 4), (2, 5)], example.case.image
    moved = replace(example.case, image=np.pad(image, padding, constant_values=image.min()))
    voxels = np.argwhere(example.labels > 0)
    here, there = (
        (voxels + by) @ matrix[:3, :3].T + matrix[:3, 3]
        for matrix, by in ((anatomy.locate(example.case), 0), (anatomy.locate(moved), (9, 0, 2)))
    )
    assert np.abs(here - there).max() < 0.5
    shares = anatomy.shares_at(torch.from_numpy(there).float())
    assert shares.sum(1).numpy() == pytest.approx(1, abs=1e-5)
    assert (shares.argmax(1).numpy() == example.labels[example.labels > 0]).mean() > 0.6


def test_shares_between_cells_are_scipys_trilinear_ones():
    anatomy, rng = Anatomy(2, (5, 5, 5)), np.random.default_rng(0)
    volume, points = rng.random((5, 5, 5), np.float32), 3.9 * rng.random((20, 3), np.float32)
    anatomy.classes[:, 0], anatomy.shares[:, 0] = 1, torch.from_numpy(volume).flatten()
    expected = ndimage.map_coordinates(volume, points.T, order=1)
    assert anatomy.shares_at(torch.from_numpy(points))[:, 1].numpy() == pytest.approx(
        expected, abs=1e-5
    )


def test_the_loss_is_as_worked_by_hand_and_absent_classes_do_not_dilute_it():
    probabilities = torch.tensor([[0.5, 0.25, 0.25], [0.1, 0.8, 0.1]])
    dice_error = (1.05 + 1 - 2 * 0.8) / (1.05 + 1 + losses.SMOOTHING_VOXELS)
    loss = losses.present_class_loss(probabilities.log(), torch.tensor([0, 1]), dice=True)
    assert loss.item() == pytest.approx(-np.log(0.5 * 0.8) / 2 + dice_error)


def test_a_class_a_hundred_times_rarer_is_drawn_a_tenth_as_often():
    torch.manual_seed(0)
    labels = (torch.randperm(101_000) < 1000).long()
    drawn = [
        labels[losses.sample_voxels(labels, 2, balanced=each)].float().mean()
        for each in (True, False)
    ]
    assert drawn == pytest.approx([1 / 11, 1 / 101], rel=0.25)


def test_blended_windows_are_monais_with_the_same_weights():
    image = torch.randn(1, 1, 14, 8, 20, generator=torch.Generator().manual_seed(0))
    volume, shape, ours = (
        Batch(image, image[:, :0], image[:, :0]),
        (8, 8, 8),
        torch.empty(14, 8, 20),
    )

    def centred(window):
        return window - window.mean()

    def outputs_of(window):
        return centred(cut_windows(volume, [window.corner], shape, (0, 0, 0)).image)[0].movedim(
            0, -1
        )

    tiling = windows.windows_over(torch.ones(14, 8, 20, dtype=bool), shape, 0.25)
    for box, outputs in windows.blended(tiling, map(outputs_of, tiling)):
        ours[box] = outputs[..., 0]
    side = torch.tensor([1.0, 2, 3, 4, 4, 3, 2, 1])
    tent = side[:, None, None] * side[:, None] * side
    theirs = sliding_window_inference(image, shape, 1, centred, 0.25, roi_weight_map=tent)
    torch.testing.assert_close(ours, theirs[0, 0])


def test_windows_leave_out_blank_space_and_decide_each_wanted_voxel_once():
    wanted, times = torch.zeros(60, 60, 9, dtype=bool), torch.zeros(60, 60, 9)
    wanted[3:8, 5:9, 2], wanted[50:55, 48:59, 4] = True, True
    tiling = windows.windows_over(wanted, (16, 16, 16), 0.25)
    for window in tiling:
        times[window.own] += 1
    assert len(tiling) <= 3 and (times[wanted] == 1).all()


def test_hints_reach_the_slices_that_they_belong_to():
    added = torch.arange(2 * 3 * 4 * 5.0).view(2, 3, 4, 5, 1)
    laid = laid_over(torch.zeros(2 * 4, 1, 3, 5), added, slice_axis=1)
    assert torch.equal(laid[4 + 2, 0], added[1, :, 2, :, 0])


def test_a_run_names_its_recipe_flags_what_has_not_learnt_and_exports(performed, tmp_path):
    write_heads(tmp_path, ["train"] * 4 + ["validation", "test"], size=SIZE, axes="LIA")
    params = {"channels": 4, "patch": [16, 16, 16], "overlap": 0.4}
    idle = params | {"learning_rate": 1e-9}
    methods = [
        {"name": "ag-unet", "params": params, "training": {"recipe": "whole-brain"}},
        {"name": "unet", "params": idle},
    ]
    spec = write_spec(
        tmp_path, methods, training={"steps": 3, "validations": 1}, atlases={"count": 3}
    )
    board = atlasbench.run(spec)
    rows = board.set_index("method")
    assert rows["recipe"].to_dict() == {"ag-unet": "whole-brain", "unet": "own"}
    assert "validation Dice is 0.0" in rows["not_learnt"]["unet"]
    assert "never predicts" in rows["not_learnt"]["unet"]
    assert "validation" not in rows["not_learnt"]["ag-unet"]
    text = render_leaderboard(board, "table")
    assert "training recipe 'whole-brain': ag-unet" in text and "unet: has not learnt" in text

    guided = next(job for job in performed if isinstance(job, Train))
    assert guided.setup.params.overlap == 0.4
    usual = [atlas for atlas, _ in guided.validation[0].case.atlases]
    for case in (example.case for example in guided.training):
        moved = [a for (a, _), b in zip(case.atlases, usual, strict=True) if a != b]
        assert len(moved) == (case.id in usual)

    with pytest.warns(InputWarning, match="holds"):
        model = atlasbench.export("ag-unet", tmp_path / "model.atlasbench")
    atlasbench.predict(model, tmp_path / "image5.nii.gz", tmp_path / "out")
    (recorded,) = tmp_path.parent.glob(f"**/{rows['run_id']['ag-unet']}/**/005.nii.gz")
    assert np.array_equal(
        read_labels(tmp_path / "out/image5.nii.gz").array, read_labels(recorded).array
    )


def test_maps_of_a_patch_whose_place_is_unknown_are_refused(tmp_path):
    network = with_recipe(tiny("hierarchical-attention", TASK, note_maps=True))
    with pytest.raises(WorkError, match="a patch of its own choosing"):
        held_out_dice(trained(network, tmp_path, 1))
