"""The method ensemble, and the probabilities that it averages."""

import shutil

import nibabel
import numpy as np
import pytest

import atlasbench
from atlasbench.spec.loading import load_spec
from builders import TINY_NETWORK, assert_on_grid_of, write_heads, write_spec

PARTS = ["train"] * 3 + ["validation", "test", "test"]
UNET = {"name": "unet", "params": TINY_NETWORK}
HALF_RIGHT = """
class Plugin(Probabilistic):
    name = "{name}"
    needs = Needs(atlases="deformable")

    def predict_probabilities(self, case):
        classes = np.arange(self.task.classes)[:, None, None, None, None]
        shares = (case.atlases.labels == classes).mean(1)
        shares[:, {half}] = np.linspace(1.02, 0.98, len(shares))[:, None, None, None] / len(shares)
        return Probabilities.of(shares)
"""
BLANK = """
class Plugin(Method):
    name = "blank"

    def predict(self, case):
        return np.zeros(case.image.shape, int)
"""


def ensemble(label="ensemble", **params):
    return {"name": "ensemble", "label": label, "params": params}


def voxels(path):
    return np.asarray(nibabel.load(path).dataobj)


def test_it_retrains_nothing_costs_its_members_and_can_be_exported(tmp_path, performed, home):
    write_heads(tmp_path, PARTS, axes="PIL")
    methods = ["jlf", UNET, UNET | {"label": "wide", "params": TINY_NETWORK | {"channels": 6}}]
    atlasbench.run(write_spec(tmp_path, methods, training={"steps": 4}))
    methods.append(ensemble(members=["jlf", "unet", "wide"], weights=[2, 1, 1]))
    spec = write_spec(tmp_path, methods, training={"steps": 4})
    performed.clear()
    rows = atlasbench.run(spec, methods=["ensemble"]).set_index("method")
    assert sorted(type(job).__name__ for job in performed) == ["Average"] * 2 + ["Score"] * 2
    own, members = rows.loc["ensemble"], rows.drop("ensemble")
    assert own["members"] == "jlf 0.50, unet 0.25, wide 0.25" and not own["trained_elsewhere"]
    assert own["parameters"] == members["parameters"].sum()
    # The members share only the preparation of the scans.
    assert members["seconds"].max() < own["seconds"] < members["seconds"].sum() + 1

    atlasbench.results(predictions=tmp_path / "tested")
    atlasbench.prune_cache()
    with pytest.warns(atlasbench.InputWarning, match="holds 3 scans"):
        file = atlasbench.export("ensemble", tmp_path / "both.atlasbench")
    shutil.rmtree(home.root)
    atlasbench.predict(
        file, scan := tmp_path / "image4.nii.gz", tmp_path / "new", probabilities=True
    )
    labels = voxels(tmp_path / "new/image4.nii.gz")
    assert np.array_equal(labels, voxels(tmp_path / "tested/ensemble/004.nii.gz"))
    assert_on_grid_of(tmp_path / "new/confidence/image4.nii.gz", scan)


def test_it_picks_members_that_complete_each_other(tmp_path, performed, install_plugin):
    write_heads(tmp_path, PARTS)
    install_plugin("left", HALF_RIGHT.format(name="left", half="8:"))
    install_plugin("right", HALF_RIGHT.format(name="right", half=":8"))
    install_plugin("blank", BLANK)
    spec = write_spec(tmp_path, ["ensemble", "blank", "left", "right", "majority-vote"])
    rows = atlasbench.run(spec, methods=["ensemble", "blank", "left", "right"]).set_index("method")
    members = rows.loc["ensemble", "members"]
    assert "left" in members and "right" in members and "blank" not in members
    assert rows.loc["ensemble", "dice"] > rows.loc[["left", "right"], "dice"].max() + 0.1
    assert {job.case_id for job in performed if type(job).__name__ == "TryAverages"} == {"003"}
    assert np.isnan(rows.loc["blank", "calibration_error"])
    ranked = atlasbench.leaderboard(rank_by="calibration_error").set_index("method")["rank"]
    assert ranked.notna().sum() == 3 and ranked.isna()["blank"]
    with pytest.raises(atlasbench.InputError, match="gives labels alone"):
        atlasbench.predict("blank", tmp_path / "image4.nii.gz", tmp_path / "o", probabilities=True)


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_members_without_probabilities_vote(tmp_path, performed):
    write_heads(tmp_path, PARTS)
    tools = []
    for shift in range(3):
        (tmp_path / f"tool{shift}").mkdir()
        for case in (4, 5):
            shutil.copy(
                tmp_path / f"label{shift}.nii.gz", tmp_path / f"tool{shift}/00{case}.nii.gz"
            )
        tools.append({"name": "precomputed", "label": shift, "params": {"path": f"tool{shift}"}})
    rows = atlasbench.run(write_spec(tmp_path, [*tools, ensemble(members=[0, 1, 2])]))
    assert rows["trained_elsewhere"].all()
    atlasbench.results(predictions=tmp_path / "maps")
    a, b, c, voted = (voxels(tmp_path / f"maps/{m}/004.nii.gz") for m in (0, 1, 2, "ensemble"))
    assert np.array_equal(voted, np.where(b == c, b, a))


def test_a_failed_member_fails_it_and_is_not_tried_again(tmp_path, performed, install_plugin):
    write_heads(tmp_path, PARTS)
    install_plugin("blank", BLANK + "\n    def fit(self, *_):\n        1 / 0")
    methods = [
        "majority-vote",
        "blank",
        ensemble("named", members="majority-vote, blank"),
        "ensemble",
    ]
    with pytest.raises(atlasbench.MethodsFailedError, match="blank, named failed"):
        atlasbench.run(write_spec(tmp_path, methods, prepare={"spacing": 13}))
    rows = atlasbench.leaderboard().set_index("method")
    assert rows.loc["named", "reason"] == "its member 'blank' failed"
    assert rows.loc["ensemble", "dice"] == rows.loc["majority-vote", "dice"]
    assert [job.stage for job in performed].count("train") == 1


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (["jlf", ensemble(members=["jfl"])], "the member 'jfl' is not among.*jlf"),
        (["jlf", "ensemble"], "fewer than two methods"),
        (["jlf", "lwv", "ensemble"], "on validation cases, and the split has none"),
        (["jlf", ensemble(members=["jlf"], weights=[1, 2])], "one weight for each"),
    ],
)
def test_an_ensemble_that_cannot_be_made_is_refused(tmp_path, methods, message):
    write_heads(tmp_path, ["train", "test"])
    with pytest.raises(atlasbench.InputError, match=message):
        atlasbench.dry_run(write_spec(tmp_path, methods))


def test_choosing_an_ensemble_brings_its_members(tmp_path):
    spec = write_spec(tmp_path, ["jlf", "lwv", "map", ensemble("two", members=["jlf", "map"])])

    def chosen(*methods):
        return [entry.label or entry.name for entry in load_spec(spec, None, methods).methods]

    assert chosen("two") == ["two", "jlf", "map"]
    assert chosen("ensemble", "lwv") == ["two", "lwv", "jlf", "map"]


def test_a_confidence_map_is_the_share_of_the_vote_and_never_outlives_it(tmp_path, performed):
    write_heads(tmp_path, PARTS, axes="PIL")
    atlasbench.run(write_spec(tmp_path, ["majority-vote", "map"]))
    scan, output = tmp_path / "image4.nii.gz", tmp_path / "new"
    atlasbench.predict("majority-vote", scan, output)
    atlasbench.predict("majority-vote", scan, output, probabilities=True)
    confidence = voxels(output / "confidence" / scan.name)
    assert np.unique(confidence)[-2:] == pytest.approx([2 / 3, 1])
    is_right = voxels(output / scan.name) == voxels(tmp_path / "label4.nii.gz")
    assert is_right[confidence == 1].mean() > is_right[confidence < 1].mean() + 0.1
    atlasbench.predict("map", scan, output)
    assert not (output / "confidence" / scan.name).exists()
