import json

import numpy as np
import pytest

from atlasbench import InputError
from atlasbench.benchmark.planning import make_plan
from atlasbench.data.layouts import read_layout
from atlasbench.data.phantom import make_head
from atlasbench.data.sources import source_labels
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench.io.home import Home
from atlasbench.spec.keys import DatasetSpec
from atlasbench.spec.loading import spec_from
from builders import survey_of
from scan_files import analyze, minc1, nifti


def touched(folder, *names):
    for name in (*names, ".DS_Store", "__MACOSX/a_seg.nii"):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        path.with_name(f"._{path.name}").touch()
    return folder


def written(folder, image, label, cases, ids=None, save=nifti):
    """Phantom heads under two name templates, with their ids changed by `ids`."""
    for index, case in enumerate(cases):
        head, labels = make_head(16, 0, index)
        table = np.array([(ids or {}).get(i, i) for i in range(55)], "i2")
        for volume, name in ((head, image), (LabelMap(table[labels.array], head.affine), label)):
            path = folder / name.format(case)
            path.parent.mkdir(parents=True, exist_ok=True)
            save(volume, path)
    return folder


def planned(folder, **sections):
    document = {"dataset": {}, "methods": ["majority-vote"]} | sections
    return make_plan(spec_from(document, "spec", folder, folder), Home.find())


@pytest.mark.parametrize(
    ("image", "label", "patterns"),
    [
        ("images/{}.nii.gz", "labels/{}.nii.gz", None),
        ("Images/{}.NII", "Masks/{}.nrrd", None),
        ("imagesTr/{}.nii", "labelsTr/{}.nii", None),
        ("set/t1/{}_T1.mgz", "set/seg/{}_seg.mgz", None),
        ("img/img{}.nii", "label/label{}.nii", None),
        ("{}_SS.nii.gz", "{}_glm.nii.gz", None),
        ("{}.nii", "{}_seg.nii", None),
        ("{0}/{0}-T1w.nii", "{0}/{0}-labels.nii", None),
        ("{}/t1.mha", "{}/seg.mha", None),
        ("{}.hdr", "{}_283Labels_M2.hdr", None),
        ("a/{}.x.nii", "b/{}.y.nii", ("a/{id}.x.nii", "b\\{id}.y")),
        ("{}.nii", "{}_x.nii", ("{id}.nii", "{id}_x.nii")),
        ("g/{0}/{0}.nii", "g/{0}/x{0}.nii", ("**/{id}/{id}.nii", "*/{id}/x{id}.nii")),
    ],
)
def test_images_and_labels_are_paired_by_their_names(tmp_path, image, label, patterns):
    cases = ["007", "1", "1_2 é", "10"]
    touched(tmp_path, *(name.format(case) for case in cases for name in (image, label)))
    spec = DatasetSpec(**dict(zip(("images", "label_maps"), patterns or (), strict=False)))
    listing = read_layout(tmp_path, spec)
    assert not listing.findings
    assert {case.id: (case.image, case.label) for case in listing.cases} == {
        case: (tmp_path / image.format(case), tmp_path / label.format(case)) for case in cases
    }


def test_folders_and_patterns_give_splits_subjects_and_masks(tmp_path):
    kinds = ("images", "labels", "masks")
    touched(
        tmp_path,
        *(f"{p}/{k}/{c}.nii" for p, c in (("Training", "a-1"), ("test", "b-1")) for k in kinds),
    )
    assert {c.id: c.part for c in read_layout(tmp_path, DatasetSpec()).cases} == {
        "a-1": "train",
        "b-1": "test",
    }
    patterns = {
        key: f"{{split}}/{k}/{{id}}"
        for key, k in zip(("images", "label_maps", "masks"), kinds, strict=True)
    }
    case = read_layout(tmp_path, DatasetSpec(**patterns)).cases[0]
    assert (case.part, case.mask) == ("train", tmp_path / "Training/masks/a-1.nii")
    touched(tmp_path, "s/x/a.nii", "s/x/a_seg.nii")
    spec = DatasetSpec(images="s/{subject}/{id}.nii", label_maps="s/*/{id}_seg.nii")
    assert read_layout(tmp_path, spec).cases[0].subject == "x"


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["images/a.nii", "labels/b.nii"], r"a\.nii has no label(.|\n)*b\.nii has no image"),
        (["images/a.nii", "images/a.nii.gz", "labels/a.nii"], r"repeated, by .*a\.nii and"),
        (["a_T1.nii", "a_T2.nii", "a_seg.nii"], r"could be \{id\}_t1 or \{id\}_t2"),
        (["t1/a.nii", "t2/a.nii", "seg/a.nii"], "both t1 and t2"),
        (["a.nii", "b.nii"], "no known layout"),
        (["ADNI_1.mnc", "ADNI_1_L.nii"], "no _R"),
    ],
)
def test_an_ambiguous_folder_is_refused(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        planned(touched(tmp_path / "data", *names))


@pytest.mark.parametrize("version", [1, 2])
def test_nnunets_own_folds_are_used(tmp_path, version):
    folder = written(
        tmp_path / "raw" / "D", "imagesTr/{}_0000.nii.gz", "labelsTr/{}.nii.gz", "abcd"
    )
    description = {"labels": {"background": 0, "white": 2}, "channel_names": {"0": "T1"}}
    folds = [{"train": ["a", "b", "d"], "val": ["c"]}, {"train": ["b", "c"], "val": ["a", "d"]}]
    splits = folder / "splits_final.json"
    if version == 1:
        training = [
            {"image": f"./imagesTr/{c}.nii.gz", "label": f"./labelsTr/{c}.nii.gz"} for c in "abcd"
        ]
        description = {"labels": {"0": "background", "2": "white"}, "training": training}
        splits = (
            touched(tmp_path, "nnUNet_preprocessed/D/x") / "nnUNet_preprocessed/D" / splits.name
        )
    (folder / "dataset.json").write_text(json.dumps(description))
    splits.write_text(json.dumps(folds))
    plan = planned(folder)
    assert plan.dataset.labels == {2: "white"}
    assert [fold.test for fold in plan.folds] == [("c",), ("a", "d")]
    assert len(planned(folder, split={"folds": 4}).folds) == 4
    splits.write_text(json.dumps([{"train": ["a", "b"], "val": ["a"]}]))
    with pytest.raises(InputError, match="'a' is on both sides"):
        planned(folder)


def test_bids_gives_subjects_and_its_table(tmp_path):
    for subject in ("sub-01", "sub-02"):
        stem = f"{subject}/ses-{{0}}/anat/{subject}_ses-{{0}}"
        labels = f"derivatives/manual/{stem}_desc-manual_dseg.nii.gz"
        written(tmp_path, f"{stem}_T1w.nii.gz", labels, "ab")
    touched(tmp_path, "derivatives/manual/sub-01/anat/sub-01_space-MNI152_dseg.nii.gz")
    (tmp_path / "derivatives/manual/dseg.tsv").write_text("index\tname\n2\twhite\n3\tgrey\n")
    dataset = survey_of(tmp_path, subjects="as-given").dataset
    assert dataset.labels == {2: "white", 3: "grey"}
    assert [(scan.id, scan.subject) for scan in dataset.scans.values()][1:3] == [
        ("sub-01_ses-b", "sub-01"),
        ("sub-02_ses-a", "sub-02"),
    ]
    touched(tmp_path, "derivatives/other/sub-01/ses-a/anat/sub-01_ses-a_dseg.nii")
    with pytest.raises(InputError, match="segment the same scan"):
        survey_of(tmp_path)
    patterns = {"images": "**/anat/{id}_T1w", "label_maps": "**/{id}_desc-manual_dseg"}
    chosen = survey_of(tmp_path, subjects="as-given", **patterns)
    assert chosen.dataset.fingerprint() == dataset.fingerprint()


@pytest.mark.parametrize("suffix", ["hdr", "nii.gz"])
def test_lpba40_scores_its_regions_but_not_the_cerebellum_and_brainstem(tmp_path, suffix):
    stem = "LPBA40/delineation_space/{0}/{0}.delineation"
    names = f"{stem}.skullstripped.{suffix}", f"{stem}.structure.label.{suffix}"
    ids = {2: 181, 3: 21, 4: 182, 17: 165, 53: 166, 18: 101, 54: 102}
    save = nifti if suffix != "hdr" else lambda volume, path: analyze(volume, path, zipped=True)
    found = survey_of(written(tmp_path, *names, ["S01", "S02"], ids, save))
    assert list(found.dataset.scans) == ["S01", "S02"]
    assert list(found.dataset.labels) == [21, 101, 102, 165, 166]
    assert found.dataset.labels[166] == "right hippocampus"
    ranges = ((21, 34), (41, 50), (61, 68), (81, 92), (101, 102), (121, 122), (161, 166))
    assert [*found.listing.label_names] == [i for a, b in ranges for i in range(a, b + 1)]


def test_nirep_leaves_out_33(tmp_path):
    ids = {2: 33, 3: 32, 53: 1, 54: 2}
    found = survey_of(written(tmp_path, "{}.hdr", "{}_seg.hdr", ["na01", "na02"], ids, analyze))
    assert list(found.dataset.labels) == [1, 2, 4, 17, 18, 32]
    assert [*found.listing.label_names] == [*range(1, 33)]


def test_candi_has_two_spellings_and_freesurfer_names(tmp_path):
    written(tmp_path, "HC/{0}/{0}_procimg.nii.gz", "HC/{0}/{0}_seg.nii.gz", ["HC_001"], {4: 999})
    written(tmp_path, "SS/{0}/{0}_procimg.nii.gz", "SS/{0}/{0}.seg.nii.gz", ["SS_084"])
    dataset = survey_of(tmp_path).dataset
    assert list(dataset.scans) == ["HC_001", "SS_084"]
    assert (dataset.labels[53], dataset.labels[999]) == ("right hippocampus", "999")


def test_harp_joins_two_masks_on_a_minc_image(tmp_path):
    image, labels = make_head(16, 0, 0)
    touched(tmp_path, "100/x", "Labels_100_NIFTI/x")
    minc1(image, tmp_path / "100/ADNI_002_S_0295_13722_ACPC.mnc")
    for side, label, offset in (("L", 17, 0), ("R", 53, 26896.988)):
        mask = Image((labels.array == label) + np.float32(offset), labels.affine)
        nifti(mask, tmp_path / f"Labels_100_NIFTI/ADNI_002_S_0295_13722_{side}.nii")
    (scan,) = survey_of(tmp_path).dataset.scans.values()
    assert (scan.id, scan.subject) == ("ADNI_002_S_0295_13722", "002_S_0295")
    expected = (labels.array == 17) + 2 * (labels.array == 53)
    assert np.array_equal(source_labels(scan.label, None).array, expected)


def test_jhu_takes_names_and_an_ontology_from_mriclouds_table(tmp_path):
    written(tmp_path, "{}.hdr", "{}_283Labels_M2.hdr", ["s1", "s2"], save=analyze)
    rows = ["Level5" + "\tmodify" * 10, "4" + "\txxxx" * 10]
    rows += [f"{i}\t{name}" + "\tBrain" * 9 for i, name in ((2, "WM_L "), (3, "GM_L"))]
    (tmp_path / "multilevel_lookup_table.txt").write_text("\n".join(rows))
    dataset = survey_of(tmp_path).dataset
    assert dataset.labels == {2: "WM_L", 3: "GM_L"}
    assert dataset.ontology[3][-2:] == ("Brain", "GM_L")


def test_labels_are_selected_merged_and_ignored(tmp_path):
    written(tmp_path, "{}.nii", "{}_seg.nii", "a")
    (tmp_path / "labels.csv").write_text("id,name\n2,white\n3,grey\n17,left\n53,right\n99,absent")
    assert survey_of(tmp_path, labels=[3, 4]).dataset.labels == {3: "grey", 4: "4"}
    dataset = survey_of(tmp_path, merge={300: [17, 53], 2: [4]}, ignore=[3]).dataset
    assert dataset.labels == {2: "white", 300: "left + right"}
    before = make_head(16, 0, 0)[1].array
    after = source_labels(dataset.scans["a"].label, None).array
    assert np.array_equal(after == 300, np.isin(before, (17, 53)))
    assert np.array_equal(after == 2, np.isin(before, (2, 4)))
    with pytest.raises(InputError, match="17 is merged into two"):
        survey_of(tmp_path, merge={1: [17], 2: [17]})


def test_sessions_of_one_name_get_their_subjects(tmp_path):
    touched(tmp_path, *(f"train_set/{s}/bl/{kind}.nii" for s in "ab" for kind in ("t1", "seg")))
    spec = DatasetSpec(images="*/{subject}/{id}/t1", label_maps="*/{subject}/{id}/seg")
    cases = read_layout(tmp_path, spec).cases
    assert [(c.id, c.subject, c.part) for c in cases] == [
        ("a_bl", "a", "train"),
        ("b_bl", "b", "train"),
    ]


def test_what_is_passed_over_or_does_not_fit_gets_a_warning(tmp_path):
    def warnings(path, **dataset):
        return " ".join(survey_of(path, **dataset).messages("warning"))

    written(tmp_path, "{}.nii", "{}_seg.nii", "123")
    (tmp_path / "labels.csv").write_text("id,label\n1,AD\n2,CN\n3,AD")
    assert "lists the cases" in warnings(tmp_path)
    (tmp_path / "labels.csv").write_text("id,name\n2,white")
    assert "lacks the ids [3, 4," in warnings(tmp_path)
    assert "no case holds [71]" in warnings(tmp_path, labels=[2, 71])
    written(tmp_path, "{}.nii", "{}_seg.nii", "4", dict.fromkeys(range(1, 55), 255))
    assert "case '4': it holds the ids (255,)" in warnings(tmp_path)
    rows = "id,image,label,mask,PTID,set\nsub-1_ses-2,1.nii,1_seg.nii,4_seg.nii,p,test"
    (tmp_path / "m.csv").write_text(rows)
    for doubt in ("call it 'split'", "outline of the labels"):
        assert doubt in warnings(tmp_path / "m.csv")
    assert survey_of(tmp_path / "m.csv").dataset.scans["sub-1_ses-2"].subject == "sub-1"
    (tmp_path / "5.img").touch()
    assert "5.img has no label" in warnings(tmp_path, images="{id}", label_maps="{id}_seg")
