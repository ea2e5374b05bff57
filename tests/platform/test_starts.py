"""The key training.start_from."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage

import atlasbench
from atlasbench.data.phantom import make_head, tissue_task
from atlasbench.imaging.formats import write_volume
from atlasbench.model import choices
from atlasbench.training.warm_start import named_weights, start_from
from atlasbench.training.whole_brain.choice import with_recipe
from atlasbench_registry.network import Batch
from builders import TINY_NETWORK, write_heads, write_spec
from tiny import tiny

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


def network(names, recipe=lambda own: own):
    """As wide as it has classes, where that is eight."""
    return recipe(tiny("unet", replace(tissue_task(0), class_names=("background", *names))))


def weights_of(own):
    for tensor in named_weights(own).values():
        tensor.copy_(torch.rand(tensor.shape) + 0.1)
    return {name: tensor.numpy().copy() for name, tensor in named_weights(own).items()}


def test_classes_are_kept_by_name_and_hidden_channels_in_place():
    old, new = network("abcdefg"), network("GfXdcba")
    *_, biases = new.module.parameters()
    before = biases[3].item()
    kept = start_from(new, weights_of(old), old.task.class_names)
    assert (kept.matched, kept.structures) == (6, 7) and 0.999 < kept.share < 1
    image = torch.randn(1, 1, 16, 16, 16)
    old.module.eval(), new.module.eval()
    batch = Batch(image, image[:, :0], image[:, :0].long())
    was, now = (each.forward(batch)[0].detach() for each in (old, new))
    assert torch.allclose(now[[0, 1, 2, 4, 5, 6, 7]], was[[0, 7, 6, 4, 3, 2, 1]], rtol=1e-4)
    assert biases[3].item() == before


def test_the_recipes_layers_come_along_but_not_its_anatomy():
    old = network(map(str, range(40)), with_recipe)
    new = network(map(str, range(39, 9, -1)), with_recipe)
    old.training_recipe.guide.anatomy.template.fill_(1)
    weights = weights_of(old)
    assert start_from(new, weights, old.task.class_names).share == 1
    guide = new.training_recipe.guide
    assert np.array_equal(guide.codes[1:], weights["guide.codes"][40:10:-1])
    assert not guide.anatomy.template.any()
    assert 0.99 < start_from(network("ab"), weights, old.task.class_names).share < 1


def manifest(folder, name, train, test):
    rows = [f"{n},image{n}.nii.gz,label{n}.nii.gz,train" for n in train]
    rows += [f"{n},image{n}.nii.gz,label{n}.nii.gz,test" for n in test]
    (folder / f"{name}.csv").write_text("\n".join(["id,image,label,split", *rows]))
    masks = "masks" if any(folder.glob("masks/*")) else None
    return {
        "dataset": {"path": f"{name}.csv", "name": name, "mask_folder": masks},
        "split": {"validation": 0},
    }


def test_a_start_is_used_told_and_remembered_through_a_chain(
    tmp_path, performed, command, monkeypatch
):
    write_heads(tmp_path, ["train"] * 6)
    first = {"name": "unet", "params": TINY_NETWORK, "training": {"steps": 40}}
    pretrained = atlasbench.run(
        write_spec(tmp_path, [first], **manifest(tmp_path, "a", [0, 1], [5]))
    )
    atlasbench.export("unet", tmp_path / "a.atlasbench")

    def tuned(start, name, train, test):
        entry = {"name": "unet", "params": {"patch": [16] * 3, "learning_rate": 1e-9}}
        entry["training"] = {"steps": 1, "start_from": start}
        return write_spec(tmp_path, [entry], **manifest(tmp_path, name, train, test))

    spec = tuned("unet", "b", [2], [5])
    _, board, told = command("run", spec)
    assert "keeps 100% of the weights" in told and "unet: started from unet on a (run" in board
    row = atlasbench.leaderboard(dataset="b").iloc[0]
    assert row["dice"] == pytest.approx(pretrained["dice"][0], rel=0.1)
    assert not row["trained_elsewhere"]
    # Its own result is now a second `unet`, and a file holds the same weights.
    performed.clear()
    atlasbench.run(spec)
    atlasbench.run(tuned("a.atlasbench", "b", [2], [5]))
    assert not performed

    atlasbench.export(row["run_id"], tmp_path / "b.atlasbench")
    for seen in (0, 2):
        with pytest.raises(atlasbench.InputError, match=f"1 of the test cases.*: {seen}"):
            atlasbench.run(tuned("b.atlasbench", "c", [3], [seen, 4]))
    assert not performed
    # This machine would skip it for its length, but a cluster may not.
    monkeypatch.setattr(choices, "LONGEST_MINUTES_ON_A_CPU", 0)
    with pytest.raises(atlasbench.InputError, match="1 of the test cases"):
        changes = {"methods.unet.training.steps": None}
        atlasbench.dry_run(tuned("b.atlasbench", "c", [3], [0]), overrides=changes)


@pytest.mark.parametrize("masked", [pytest.param(False, marks=pytest.mark.slow), True])
def test_another_scan_of_a_person_that_it_learnt_from_is_refused(tmp_path, performed, masked):
    write_heads(tmp_path, ["train"] * 6, size=32)
    (tmp_path / "masks").mkdir()
    for case, head in [(n, n) for n in range(6)] + [(9, 1)] if masked else ():
        labels = make_head(32, 0, head)[1]
        inside = np.roll(ndimage.binary_dilation(labels.array), case == 9, 0).astype("u1")
        write_volume(replace(labels, array=inside), tmp_path / f"masks/{case}_mask.nii")
    first = {"name": "unet", "params": TINY_NETWORK, "training": {"steps": 1}}
    atlasbench.run(write_spec(tmp_path, [first], **manifest(tmp_path, "a", [0, 1, 2], [5])))
    atlasbench.prune_cache()
    atlasbench.export("unet", tmp_path / "a.atlasbench")
    first["training"]["start_from"] = "a.atlasbench"
    atlasbench.run(write_spec(tmp_path, [first], **manifest(tmp_path, "b", [3], [4, 5])))
    atlasbench.export(atlasbench.leaderboard(dataset="b")["run_id"][0], tmp_path / "b.atlasbench")
    for name, volume in zip(("image", "label"), make_head(32, 0, 1), strict=True):
        moved = replace(volume, array=np.roll(2 * volume.array, 1, 0))
        write_volume(moved, tmp_path / f"{name}9.nii.gz")
    first["training"]["start_from"] = "b.atlasbench"
    spec = write_spec(tmp_path, [first], **manifest(tmp_path, "c", [4], [5, 9]))
    with pytest.raises(atlasbench.InputError, match=r"1 of the test cases.*: 9\."):
        atlasbench.dry_run(spec, home=tmp_path / "another home")


def test_what_cannot_be_started_from_is_refused(tmp_path, performed):
    write_heads(tmp_path, ["train", "test"])
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    atlasbench.run(write_spec(tmp_path, methods, training={"steps": 1}))
    for name, start, message in (
        ("unet", "majority-vote", "is no network"),
        ("unet", "missing.atlasbench", "neither a file nor a run"),
        ("quicknat", "unet", "no weight of unet on heads"),
        ("jlf", "unet", "only a network takes"),
    ):
        entry = {"name": name, "training": {"start_from": start, "steps": 1}}
        with pytest.raises(atlasbench.InputError, match=message):
            atlasbench.dry_run(write_spec(tmp_path, [entry]))
