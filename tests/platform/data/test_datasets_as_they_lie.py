"""Datasets as FreeSurfer, scanners, 3D Slicer and Excel leave them, and the slips in them."""

import json

import numpy as np
import openpyxl
import pytest
from scipy import ndimage

import atlasbench
from atlasbench import InputError
from atlasbench.data.phantom import make_head
from atlasbench.data.sources import source_labels
from atlasbench.imaging.volumes import Image, LabelMap
from atlasbench_dashboards.boards import render_leaderboard
from builders import survey_of, write_heads, write_spec
from scan_files import dicom, enhanced_dicom, mgh, nifti, segmentation

CASES = ["a", "b", "c"]


def written(folder, image, label, save=nifti, save_labels=nifti, cases=CASES):
    for index, case in enumerate(cases):
        head, labels = make_head(16, 0, index)
        head = Image(head.array.round(), head.affine)
        for volume, name, write in ((head, image, save), (labels, label, save_labels)):
            if name:
                (path := folder / name.format(case)).parent.mkdir(parents=True, exist_ok=True)
                write(volume, path)
    return folder


def survey(path, **keys):
    found = survey_of(path, **keys)
    assert found.messages("error") == []
    return found.dataset, "\n".join(found.messages("warning"))


def frames(volume, path):
    return enhanced_dicom(volume, path, [*range(16)])


@pytest.mark.parametrize(
    ("image", "label", "save", "keys"),
    [
        ("images/{}", "labels/{}.nii", dicom, {}),
        ("images/{}/study/series", "labels/{}.nii", dicom, {}),
        ("images/{}.dcm", "labels/{}.nii", frames, {}),
        ("{}/dicom", "{}/seg.nii", dicom, {}),
        ("x/{}", "y/{}.nii", dicom, {"images": "x/{id}", "label_maps": "y/{id}"}),
        ("{}/anat/t1.nii", "{}/anat/seg.nii", nifti, {}),
    ],
)
def test_folders_of_dicom_and_nested_folders_are_found(tmp_path, image, label, save, keys):
    dataset, _ = survey(written(tmp_path / "d", image, label, save), **keys)
    assert [*dataset.scans] == CASES


def test_dicom_beside_its_converted_volumes_is_passed_over(tmp_path):
    folder = written(tmp_path / "d", "images/{}.nii", "labels/{}.nii")
    dataset, _ = survey(written(folder, "images/{}", None, dicom))
    assert [scan.image.path.name for scan in dataset.scans.values()] == ["a.nii", "b.nii", "c.nii"]


def test_a_freesurfer_subjects_folder(tmp_path):
    folder, cases = tmp_path / "subjects", ["a", "b.long.p", "c.long.p", "fsaverage"]
    written(folder, "{}/mri/orig.mgz", "{}/mri/aseg.mgz", mgh, mgh, cases)
    written(folder, "{}/mri/brain.mgz", "{}/mri/wmparc.mgz", mgh, mgh, cases)
    dataset, warnings = survey(written(folder, "{}/mri/orig.mgz", None, mgh, cases=["unfinished"]))
    assert {s.id: s.subject for s in dataset.scans.values()} == dict(
        zip(cases, "app", strict=False)
    )
    assert dataset.labels[17] == "left hippocampus"
    assert "'unfinished'" in warnings and "left out" in warnings
    rows = [["id", "image", "label"], ["only", "a/mri/orig.mgz", "a/mri/aseg.mgz"]]
    workbook(folder / "manifest.xlsx", {"cases": rows})
    assert [*survey(folder)[0].scans] == ["only"]


@pytest.mark.parametrize(
    "names", [("{}.nii", "{}.seg.nrrd"), ("{}/t1.nii", "{}/Segmentation.seg.nrrd")]
)
def test_slicers_segments_get_one_id_a_name_and_their_scans_grid(tmp_path, names):
    truths = {}

    def segmented(labels, path):
        order = [3, 2] if len(truths) == 1 else [2, 3]
        truths[CASES[len(truths)]] = (labels.array == 2) + 2 * (labels.array == 3)
        moved = labels.affine.copy()
        moved[:3, 3] += 10
        array = ((labels.array == order[0]) + 2 * (labels.array == order[1]))[1:, 1:, 1:]
        segments = [({2: "white", 3: "grey"}[label], n, 0) for n, label in enumerate(order, 1)]
        segmentation(LabelMap(array, moved), path, segments)

    dataset, warnings = survey(written(tmp_path / "d", *names, save_labels=segmented))
    assert dataset.labels == {1: "white", 2: "grey"}
    assert "case 'b': its segments are matched" in warnings
    for case, scan in dataset.scans.items():
        assert np.array_equal(source_labels(scan.label, None).array, truths[case])
    (tmp_path / "d/labels.csv").write_text("id,name\n2,cortex\n7,White-\n")
    dataset, warnings = survey(tmp_path / "d")
    assert dataset.scans["b"].label.ids == (2, 7) and "'grey' is 'cortex'" in warnings


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = "000"
    book.save(path)


def test_an_excel_manifest_is_found_and_read_as_it_is_shown(tmp_path):
    folder = written(tmp_path / "d", "images/{}.nii", "labels/{}.nii")
    rows = [[n, f"images\\{c}.nii", f"labels/{c}.nii", 1 + n // 9] for n, c in enumerate(CASES, 7)]
    rows = [["Our study"], [], ["ID", "Image", "Label", "Subject"], *rows, [10, "d.nii", None, 3]]
    workbook(folder / "study.xlsx", {"notes": [["no table"]], "cases": rows})
    workbook(tmp_path / "names.xlsx", {"names": [["id", "name"], [2, "white"], [3, "grey"]]})
    dataset, warnings = survey(folder, label_table=str(tmp_path / "names.xlsx"))
    assert {s.id: s.subject for s in dataset.scans.values()} == {"007": "1", "008": "1", "009": "2"}
    assert dataset.labels == {2: "white", 3: "grey"}
    assert "case '010'" in warnings and "line 7: it has no label map" in warnings
    workbook(folder / "study.xlsx", {"old": rows, "new": rows})
    with pytest.raises(InputError, match="has several tables"):
        survey(folder / "study.xlsx")


def test_a_table_of_the_cases_that_is_no_manifest_is_named(tmp_path):
    folder = written(tmp_path / "d", "images/{}.nii", "labels/{}.nii")
    (folder / "people.csv").write_text("scan,patient\na,1\nb,1\nc,2\n")
    assert "people.csv lists cases, and is not used" in survey(folder)[1]


@pytest.mark.parametrize("pair", [("007", "7"), ("sub-01", "sub-1"), ("7", "7.0")])
def test_subjects_that_differ_by_zeros_are_refused(tmp_path, pair):
    rows = [f"{n},{n}.nii,{n}_seg.nii,{subject}" for n, subject in enumerate(pair)]
    (tmp_path / "m.csv").write_text("\n".join(["id,image,label,subject", *rows]))
    with pytest.raises(InputError, match="is almost"):
        survey(tmp_path / "m.csv")


@pytest.mark.parametrize("label", ["labelsTr/{}.nii", "labelsTr/{}_0000.nii"])
def test_nnunets_channels_are_contrasts_and_patterns_keep_its_description(tmp_path, label):
    folder = written(tmp_path / "d", "imagesTr/{}_0000.nii", label)
    written(folder, "imagesTr/{}_0001.nii", None, lambda v, p: nifti(Image(-v.array, v.affine), p))
    labels = {"background": 0, "white": 2, "grey": 3, "ignore": 4}
    description = {"labels": labels, "channel_names": {"0": "T1", "1": "T2"}}
    (folder / "dataset.json").write_text(json.dumps(description))
    (folder / "splits_final.json").write_text(json.dumps([{"train": ["a", "b"], "val": ["c"]}]))
    patterns = {"images": "imagesTr/{id}_0001", "label_maps": label.format("{id}")}
    for keys, contrasts in (({}, ("T2",)), ({"contrasts": []}, ()), (patterns, ())):
        dataset, _ = survey(folder, **keys)
        assert (dataset.contrasts, dataset.labels) == (contrasts, {2: "white", 3: "grey"})
        assert dataset.folds == ({"a": "train", "b": "train", "c": "test"},)


def test_bids_contrasts_are_those_that_every_labelled_case_has(tmp_path):
    def other(volume, path):
        nifti(Image(volume.array**2, volume.affine), path)

    scan, label = "sub-{0}/anat/sub-{0}_", "derivatives/x/sub-{0}/anat/sub-{0}_dseg.nii"
    folder = written(tmp_path / "d", f"{scan}T1w.nii", label)
    written(folder, f"{scan}acq-fast_T2w.nii", None, other)
    written(folder, f"{scan}FLAIR.nii", None, other, cases=["a"])
    dataset, warnings = survey(written(folder, f"{scan}T1w.nii", None, cases=["unlabelled"]))
    assert (len(dataset.scans), dataset.contrasts) == (3, ("T2w",))
    assert "2 cases have no FLAIR" in warnings and "case 'sub-unlabelled'" in warnings
    with pytest.raises(InputError, match="no FLAIR scan"):
        survey(folder, contrasts=["flair"])
    next(folder.rglob("*b_acq-fast_T2w.nii")).write_text("damaged")
    dataset, warnings = survey(folder)
    assert (len(dataset.scans), dataset.contrasts) == (3, ())
    assert "no further contrast is used" in warnings


def with_slip(folder, change):
    manifest = write_heads(folder, ["train", "train", "test"], size=32)
    labels = make_head(32, 0, 2)[1]
    nifti(LabelMap(change(labels.array), labels.affine), folder / "label2.nii.gz")
    return manifest


def test_a_map_that_was_interpolated_is_named(tmp_path):
    manifest = with_slip(tmp_path, lambda a: ndimage.shift(a * 1.0, 0.3, order=1).round())
    assert "case '002': it holds" in survey(manifest)[1]


def test_stray_labels_and_specks_are_named_with_the_keys_that_leave_them_out(tmp_path, performed):
    def slip(labels):
        labels[16, 19, 26], labels[16, 30, 22] = 99, 17
        return labels

    manifest = with_slip(tmp_path, slip)
    warnings = survey(manifest)[1]
    assert "dataset.ignore: [99]" in warnings and "1 voxels of 17 in '002'" in warnings
    dataset, warnings = survey(manifest, ignore=[99], drop_specks=True)
    assert (warnings, source_labels(dataset.scans["002"].label, None).array[16, 30, 22]) == ("", 0)
    with pytest.warns(atlasbench.InputWarning):
        board = atlasbench.run(write_spec(tmp_path, ["majority-vote"]))
    rows = atlasbench.results()
    assert board["asd_found_mm"].item() == pytest.approx(rows[rows["label"] != 99]["asd_mm"].mean())
    assert "1 missed labels dominate its mean distances" in render_leaderboard(board, "table")


def test_an_unscored_label_may_lie_outside_the_tissue(tmp_path):
    manifest = write_heads(tmp_path, ["train", "test"])
    image, labels = make_head(16, 0, 0)
    image.array[:, :, :3], labels.array[:, :, :3] = 0, 181
    nifti(image, tmp_path / "image0.nii.gz"), nifti(labels, tmp_path / "label0.nii.gz")
    assert "outside the imaged tissue" in survey(manifest)[1]
    assert "outside the imaged tissue" not in survey(manifest, ignore=[181])[1]
