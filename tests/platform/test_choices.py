"""What the platform chooses, with no spec or for what a spec leaves out."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

import atlasbench
from atlasbench.benchmark.planning import make_plan, plan_on, short_listed
from atlasbench.benchmark.repeats import Repeats
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import Grid
from atlasbench.io.home import Home
from atlasbench.model import choices
from atlasbench.spec.loading import load_spec, spec_from
from atlasbench.training.rehearsal import bytes_kept_a_voxel, operations_a_step
from atlasbench_registry import Task
from atlasbench_registry.discovery import load_method, method_names
from builders import write_heads

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")

PLUGIN = """
from torch import nn
from atlasbench_registry.network import Network, NetworkParams

class Bare(Network):
    name = "bare"
    def build(self):
        return nn.Sequential(nn.Conv3d(1, 4, 3, padding=1), nn.Conv3d(4, self.task.classes, 1))

class OwnParams(NetworkParams):
    learning_rate: float = 0.02
    channels: int = 48

class Opinionated(Bare):
    name = "opinionated"
    params: OwnParams

class Hidden(Bare):
    name = "hidden"
    def loss(self, batch, labels, step):
        return nn.functional.cross_entropy(self.module(batch.image), labels)

class Saver(Bare):
    name = "saver"
    def save(self, folder): super().save(folder)
"""
BRAINS = Grid((150, 180, 150), np.eye(4))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "net.py").write_text(PLUGIN)
    return write_heads(tmp_path / "heads", ["train"] * 4 + ["test"], size=24).parent


def planned(folder, methods, grids=None, gpu=0, **sections):
    """`grids` replace those in the scans' headers: one for all, or some by case. `gpu` is in GB."""
    document = {"dataset": str(folder), "methods": methods, "plugins": ["net.py"]} | sections
    spec = spec_from(document, "spec", folder.parent)
    if grids is None:
        return make_plan(spec, Home.find())
    dataset = make_plan(
        spec_from(document, "", folder.parent, methods=["map"]), Home.find()
    ).dataset
    grids = grids if isinstance(grids, dict) else dict.fromkeys(dataset.scans, grids)
    scans = {
        case: replace(scan, image=replace(scan.image, grid=grids.get(case, scan.image.grid)))
        for case, scan in dataset.scans.items()
    }
    return plan_on(spec, replace(dataset, scans=scans), None, gpu * 10**9)


def test_a_folder_is_ranked_with_no_spec_and_its_saved_spec_repeats_it(
    folder, performed, home, command
):
    code, out, err = command("run", folder, "--set", "training.steps=2")
    assert code == 0 and all(name in out for name in choices.SHORT_LIST)
    assert "majority-vote, jlf, learned-fusion: 4 atlases" in err and "will take" in err
    extra = "--methods", "bare", "--plugin", folder.parent / "net.py", "--set", "training.steps=2"
    assert command("run", folder, *extra)[0] == 0

    board, (saved,) = atlasbench.leaderboard(), home.specs.glob("*/spec.yaml")
    (folder.parent / "net.py").unlink()
    copy = shutil.copytree(saved.parent, folder.parent / "elsewhere") / "spec.yaml"
    assert len(yaml.safe_load(copy.read_text())["methods"]) == 6
    performed.clear()
    assert atlasbench.run(copy)["run_id"].tolist() == board["run_id"].tolist()
    assert performed == []


@pytest.mark.parametrize(("subjects", "tested"), [(2, 1), (8, 4), (20, 9), (170, 34)])
def test_a_drawn_split_tests_enough_subjects_and_at_most_half(subjects, tested):
    assert round(choices.tested_share(subjects) * subjects) == tested


def test_only_the_platforms_own_list_is_shortened(folder):
    def kept(names):
        plan = planned(folder, [*names], BRAINS, training={"steps": 1})
        return [each.label for each in short_listed(plan).methods]

    assert kept(choices.SHORT_LIST) == ["majority-vote", "jlf", "learned-fusion"]
    assert kept(own := ["map", "lwv", "pbm", "jlf", "staple"]) == own


def test_the_spec_wins_then_the_plugin_then_the_platform(folder):
    entries = [{"name": "unet", "params": {"channels": 4, "optimizer": "sgd"}}, "fcn"]
    entries += ["opinionated", {"name": "rfcn", "training": {"recipe": "own"}}]
    sections = {"training": {"augment": {"noise": 0}}, "network_params": {"foreground": 0.5}}
    unet, fcn, plugin, own = planned(folder, entries, **sections).methods
    assert (unet.params.channels, unet.params.optimizer, unet.params.learning_rate) == (
        4,
        "sgd",
        1e-3,
    )
    assert (fcn.params.channels, fcn.params.optimizer, fcn.params.foreground) == (16, "muon", 0.5)
    assert (fcn.training.augment.noise, fcn.training.augment.rotation) == (0, 0)
    assert (plugin.params.channels, plugin.params.learning_rate) == (48, 0.02)
    assert (own.params.channels, own.params.loss, own.params.patch) == (32, "ce", None)
    assert (own.training.augment.rotation, own.training.validations) == (12, 5)


def test_each_network_gets_as_much_of_the_recipe_as_it_can_take(folder):
    names = ["unet", "bare", "quicknat", "atlas-net", "hidden", "saver", "jlf"]
    methods = planned(folder, names, training={"steps": 1}).methods
    expected = ["whole-brain", "whole-brain", "whole-brain, unguided", "own", "own", "own", ""]
    assert [each.recipe_name for each in methods] == expected


def test_the_shipped_spec_for_whole_brains_takes_any_network(folder):
    networks = [name for name in method_names() if load_method(name).kind() == "network"]
    methods = make_plan(load_spec("whole-brain", folder, networks), Home.find()).methods
    assert {each.params.channels for each in methods} == {16}
    assert [each.label for each in methods if each.recipe_name == "own"] == ["atlas-net"]


def test_sizes_follow_the_scans_and_the_device(folder):
    def sizes(grid, gpu=0, name="unet"):
        (own,) = planned(folder, [name], grid, gpu, training={"steps": 1}).methods
        return own.params.patch, own.params.batch_size, own.params.channels

    assert sizes(BRAINS) == ((32, 32, 32), 2, 16)
    assert sizes(BRAINS, gpu=80) == ((96, 96, 96), 2, 32)
    assert sizes(BRAINS, gpu=2) == ((72, 72, 80), 2, 32)
    assert sizes(BRAINS, gpu=80, name="fcn-se")[1] > sizes(BRAINS, gpu=1, name="fcn-se")[1]
    assert sizes(Grid((35, 50, 36), np.eye(4))) == ((32, 48, 32), 2, 16)
    assert sizes(Grid((400, 400, 30), np.diag([0.5, 0.5, 5, 1]))) == ((64, 64, 8), 2, 16)
    assert sizes(BRAINS, name="fcn-se") == ((24, 24, 24), 3, 16)
    assert sizes(BRAINS, name="unet-2d") == ((32, 32), 48, 16)


def test_only_huge_scans_are_coarsened_and_the_spec_may_keep_them(folder):
    def spacing(grid, **prepare):
        plan = planned(folder, ["jlf"], grid, prepare=prepare)
        return plan.on(plan.methods[0], plan.folds[0]).task().spacing

    huge = Grid((400, 480, 400), np.diag([0.5, 0.5, 0.5, 1]))
    assert (spacing(BRAINS), spacing(huge, spacing=None)) == ((1, 1, 1), (0.5, 0.5, 0.5))
    assert 18e6 < 200 * 240 * 200 / np.prod(spacing(huge)) < 25e6


def test_no_choice_looks_at_its_folds_test_cases(folder):
    split = {"folds": 2, "validation": 0}
    first, second = planned(folder, ["map"], split=split).folds
    plan = planned(folder, ["unet"], dict.fromkeys(first.test, BRAINS), split=split)
    patches = [run.configured.params.patch for run in Repeats(plan).of(plan.methods[0])]
    assert second.train == first.test and patches == [(24, 24, 24), (32, 32, 32)]


def test_a_network_gets_a_budget_or_is_skipped_with_the_one_it_needs(folder):
    methods = [
        "unet",
        {"name": "fcn", "params": {"patch": [48] * 3}, "training": {"recipe": "own"}},
        "nnunet",
    ]
    unet, own, nnunet = planned(folder, methods, BRAINS).methods
    assert (unet.training.steps, unet.unfit, own.training.steps) == (600, "", None)
    assert "30,000 steps" in own.unfit and "hours" in own.unfit and "250,000" in nnunet.unfit
    on_a_gpu = planned(folder, methods, BRAINS, gpu=80).methods
    assert [each.training.steps for each in on_a_gpu] == [10_000, 30_000, 250_000]
    assert not any(m.unfit for m in planned(folder, methods, BRAINS, training={"steps": 9}).methods)


def test_the_arithmetic_of_a_step_is_that_worked_out_by_hand(folder):
    bare = load_method("bare", [folder.parent / "net.py"])
    network = bare(
        bare.params_model()(patch=(8, 8, 8), batch_size=6), Task("ab", (9,) * 3, (1,) * 3)
    )
    assert operations_a_step(network) == 3 * 2 * 6 * 8**3 * (27 * 4 + 4 * 2)
    network.loss = lambda batch, *_: network.forward(batch).sum()
    # Each convolution keeps its input.
    assert bytes_kept_a_voxel(network) == 4 * (1 + 4)


def test_only_small_trainings_with_a_budget_in_steps_share_a_gpu(folder):
    def share(gpu=80, params=None, **training):
        entry = {"name": "unet", "params": params or {"patch": [32] * 3, "batch_size": 2}}
        return (
            planned(folder, [entry], BRAINS, gpu, training=training).methods[0].training.gpu_share
        )

    assert (share(), share(gpu=6), share(gpu=2), share(gpu=0)) == (0.25, 0.5, 1, 1)
    assert share(minutes=1) == share(workers=2) == share(params={"channels": 32}) == 1
    assert share(gpu_share=1) == 1


def test_atlases_are_mirrored_only_if_their_labels_pair_up(folder):
    write_heads(folder, ["train"] * 3 + ["test"], size=32)

    def mirrors(**atlases):
        return planned(folder, ["jlf"], atlases=atlases).methods[0].atlases.mirror

    assert (mirrors(), mirrors(count=2), mirrors(mirror=False)) == (True, False, False)
    for path in folder.glob("label*"):
        labels = read_labels(path)
        is_right = np.indices(labels.array.shape)[0] > 14
        write_volume(replace(labels, array=labels.array * ~is_right), path)
    assert not mirrors()
