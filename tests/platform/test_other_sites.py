"""The key test_on."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest

import atlasbench
from atlasbench.benchmark.planning import make_plan
from atlasbench.data.checks.files import check_scan
from atlasbench.data.checks.same_people import people_in_both
from atlasbench.data.checks.spreading import on_all_cores
from atlasbench.data.labels.shared import shared_labels
from atlasbench.imaging.formats import read_image, write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.io.home import Home
from atlasbench.spec.keys import OtherSiteSpec
from atlasbench.spec.loading import load_spec
from builders import TINY_NETWORK, dice_by, write_heads, write_site, write_spec
from made_up_heads import with_head

PARTS = ["train"] * 3 + ["test"] * 2
OURS = {1: "Left cortex", 2: "right_cortex", 3: "White matter", 7: "Fluid"}


def matched(theirs, **keys):
    labels, (true, predicted) = shared_labels(OURS, theirs, OtherSiteSpec(path=".", **keys))
    return labels, dict(true), dict(predicted)


def test_labels_are_matched_by_name_whatever_their_ids():
    theirs = {2: "LEFT-CORTEX", 1: "Right Cortex", 3: "Lesion"}
    assert matched(theirs) == ({1: OURS[1], 2: OURS[2]}, {1: 2, 2: 1}, {1: 1, 2: 2})


@pytest.mark.parametrize(
    "keys",
    [
        {"ids": {10: 1, 11: 1}, "predicted_ids": {1: 1, 2: 1}},
        {"ids": {"10-11": "Left cortex"}, "predicted_ids": {1: [1, 2]}},
        {"ids": {"cortex": ["10-11"]}, "predicted_ids": {"1-2/2": "Cortex", 2: "cortex"}},
    ],
)
def test_several_go_to_one_on_both_sides_and_the_rest_is_not_scored(keys):
    labels, true, predicted = matched({i: str(i) for i in (3, 10, 11)}, **keys)
    (label,) = labels
    assert (true, predicted) == ({10: label, 11: label}, {1: label, 2: label})
    assert "cortex" in labels[label].lower()


def test_without_ids_our_merged_labels_are_theirs_by_number_or_by_name():
    assert matched({5: "GM"}, predicted_ids={"1-2": 5})[1:] == ({5: 5}, {1: 5, 2: 5})
    assert matched({5: "GM"}, predicted_ids={"1-2": "gm"})[1:] == ({5: 8}, {1: 8, 2: 8})


def test_labels_that_match_by_name_are_merged_as_ours_are():
    theirs = {1: OURS[3], 2: OURS[1], 3: OURS[2]}
    with pytest.warns(atlasbench.InputWarning, match=r"merges into our label 1 \(Left cortex\)"):
        assert matched(theirs, predicted_ids={2: 1})[1:] == ({1: 3, 2: 1, 3: 1}, {1: 1, 2: 1, 3: 3})
    unnamed = {1: "1", 2: "2"}
    with pytest.raises(atlasbench.InputError, match="their label 1 has no name"):
        shared_labels(unnamed, unnamed, OtherSiteSpec(path=".", predicted_ids={1: 2, 2: 1}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no label is on both sides"),
        ({"ids": {1: 9}}, "sends a label to 9"),
        ({"ids": {1: "Fluids"}}, "sends a label to 'Fluids'"),
        ({"ids": {1: 2}, "predicted_ids": {"1-2": 1}}, "sends a label to 2"),
        ({"predicted_ids": {50: 1}}, "lists none of our labels"),
    ],
)
def test_ids_that_cannot_be_meant_are_refused(keys, message):
    with pytest.raises(atlasbench.InputError, match=message):
        matched({1: "1"}, **keys)


@pytest.mark.draws
def test_a_finished_spec_gains_a_board_and_trains_nothing(tmp_path, performed, home, command):
    write_heads(tmp_path, PARTS)
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    spec = write_spec(tmp_path, methods, training={"steps": 4}, split={"validation": 0})
    before, at_home = atlasbench.run(spec), atlasbench.results()
    first, second, third = at_home.groupby("label")["truth_mm3"].sum().nlargest(3).index.tolist()
    site = write_site(tmp_path / "other") | {"predicted_ids": {first: [first, second]}}
    site["ids"] = {100 + first: first, 100 + second: first, 100 + third: third}
    performed.clear()
    planned = atlasbench.dry_run(spec, overrides={"test_on": [site]})["to_do"].iloc[-1]
    rows = atlasbench.run(spec, overrides={"test_on": [site]}).set_index(["dataset", "method"])
    assert len(performed) == planned and "train" not in {job.stage for job in performed}
    assert {*rows.loc["heads", "run_id"]} == {*before["run_id"]}

    def dice(truth, predicted):
        """By hand, on the two labels."""
        sides = [[np.isin(m, ids) for m in (truth, predicted)] for ids in ([first, second], third)]
        return np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in sides])

    def read(path):
        return np.asarray(nibabel.as_closest_canonical(nibabel.load(path)).dataobj).astype(int)

    scans = [tmp_path / name for name in ("other/10.nii", "other/11.nii")]
    atlasbench.predict("majority-vote", scans, tmp_path / "there")
    there = [
        dice(read(tmp_path / f"other/{n}_.nii") - 100, read(tmp_path / f"there/{n}.nii.gz"))
        for n in (10, 11)
    ]
    atlasbench.results(dataset="heads", predictions=tmp_path / "here")
    here = [
        dice(
            read(tmp_path / f"label{n}.nii.gz"), read(tmp_path / f"here/majority-vote/00{n}.nii.gz")
        )
        for n in (3, 4)
    ]
    vote = rows.loc["heads → other", "majority-vote"]
    assert (vote["dice"], vote["dice_at_home"]) == pytest.approx((np.mean(there), np.mean(here)))
    assert 0 < vote["calibration_error"] < 1 - vote["dice"]
    lost = f"{vote['dice_at_home'] - vote['dice']:.4f}"
    page = atlasbench.report(tmp_path / "report.html").read_text()
    assert page.count("What each method loses") == 1 and f">{lost}</td>" in page
    assert all(lost in command("leaderboard", "--format", f)[1] for f in ("table", "latex"))
    with pytest.raises(atlasbench.InputError, match="only tests a model"):
        atlasbench.export(vote["run_id"], tmp_path / "model")


def test_each_folds_model_counts_as_a_repeat(tmp_path, performed):
    write_heads(tmp_path, [""] * 4)
    site = write_site(tmp_path / "other") | {"ids": {"101-199": 1}, "predicted_ids": {"1-99": 1}}
    spec = write_spec(tmp_path, ["majority-vote"], split={"folds": 2}, test_on=[site])
    row = atlasbench.run(spec).set_index("dataset").loc["heads → other"]
    of_folds = dice_by(atlasbench.results(dataset="heads → other"), "fold")
    assert (row["cases"], row["repeats"], of_folds.nunique()) == (2, 2, 2)
    assert row["dice"] == pytest.approx(of_folds.mean())


def test_a_person_in_both_datasets_is_left_out_and_named(tmp_path, performed, home):
    write_heads(tmp_path, PARTS, size=32)
    site = write_site(tmp_path / "other", (10, 1, 11), 32) | {"ids": {102: 2}}
    spec = write_spec(tmp_path, ["majority-vote"], atlases={"count": 1}, test_on=[site])
    with pytest.warns(atlasbench.InputWarning, match="left out: '001' is '001'"):
        row = atlasbench.run(spec).set_index("dataset").loc["heads → other"]
    assert "2 test cases" in row["protocol"] and "1 scans of people in both" in row["protocol"]
    assert {*atlasbench.results(dataset="heads → other")["case"]} == {"000", "002"}
    (named,) = home.artifacts.rglob("left-out.json")
    assert json.loads(named.read_text()) == {"001": "001"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_a_real_person_is_known_in_another_scan_with_a_skull(real_data, tmp_path):
    """Mindboggle's atlas_1 is MICCAI's 1000, and its atlas_4 is not among these."""
    ours = {n: real_data / f"miccai2012/{n}_SS.nii.gz" for n in ("1000", "1001", "1101")}
    theirs = {}
    for name in ("atlas_1", "atlas_4"):
        (path,) = real_data.glob(f"mindboggle-oasis20/**/{name}/t1weighted_brain.nii.gz")
        brain = read_image(path).canonical()
        head, _ = with_head(brain, LabelMap((brain.array > 0).astype("u1"), brain.affine))
        write_volume(head, theirs.setdefault(name, tmp_path / f"{name}.nii"))
    new, known = ({n: check_scan(p)[0][0] for n, p in own.items()} for own in (theirs, ours))
    assert new["atlas_1"].shows == "head"
    assert people_in_both(new, known, None, on_all_cores, by_anatomy=True) == [("atlas_1", "1000")]


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_if_everyone_is_in_both_only_our_test_subjects_are_tested(tmp_path, performed):
    write_heads(tmp_path, PARTS)
    spec = write_spec(tmp_path, ["majority-vote"], atlases={"count": 1}, test_on="manifest.csv")
    own, other = atlasbench.run(spec, overrides={"test_on.0.name": "again"}).itertuples()
    assert (other.dataset, other.cases, other.dice) == ("heads → again", 2, own.dice)
    assert "those tested are test subjects of heads too" in other.protocol
    with pytest.raises(atlasbench.InputError, match="heads learns from all its people"):
        atlasbench.run(spec, overrides={"split.folds": 2})


@pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
def test_it_has_those_of_the_named_subgroups_that_its_table_has(tmp_path):
    ours, site = write_heads(tmp_path, PARTS), write_site(tmp_path / "other")
    for path, titles, cells in ((ours, ",ward,arm", ",a,b"), (Path(site["path"]), ",ward", ",c")):
        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([header + titles, *(row + cells for row in rows)]))
    keys = {"test_on": [site | {"ids": {102: 2}}], "report": {"subgroups": ["Ward", "arm"]}}
    plan = make_plan(load_spec(write_spec(tmp_path, ["map"], **keys)), Home.find())
    assert plan.dataset.other_sites[0].subgroups == {"ward": {"000": "c", "001": "c"}}
