"""Which files `predict` takes for scans, and what it gives each."""

import pytest

from atlasbench import InputWarning
from atlasbench.data.new_scans import listed_scans
from atlasbench.data.phantom import make_head
from scan_files import dicom


def touched(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names.split():
        (folder / f"{name}.nii").touch()
    return folder


def contrasts(scans):
    return {s.name: {name: path.stem for name, path in s.contrasts.items()} for s in scans}


def test_no_scan_gets_another_persons_contrast(tmp_path):
    scans, t2 = touched(tmp_path / "t1", "ann bob_T1w"), touched(tmp_path / "t2", "bob_t2 cat_t2")
    found = listed_scans([scans], (), {"T2": [t2]}, {"": "", "t2": ""})
    assert contrasts(found) == {"ann": {}, "bob_T1w": {"t2": "bob_t2"}}


def test_a_follow_up_does_not_get_the_baselines_contrast(tmp_path):
    found = listed_scans([touched(tmp_path, "s1 s1_t2 s1_later")], endings={"": "", "t2": ""})
    assert contrasts(found) == {"s1": {"t2": "s1_t2"}, "s1_later": {}}


def test_nnunets_channels_are_those_of_the_training_files(tmp_path):
    folder = touched(tmp_path, "c_0000 c_0001 c_0002 c_0003")
    with pytest.warns(InputWarning, match="c_0003"):
        found = listed_scans([folder], endings={"": "0000", "FLAIR": "0002", "T2": "0001"})
    assert contrasts(found) == {"c_0000": {"FLAIR": "c_0002", "T2": "c_0001"}}


def test_a_scan_keeps_the_name_that_it_had(tmp_path):
    first, second = (touched(tmp_path / name, "t1") / "t1.nii" for name in "ab")
    found = listed_scans([first, second], known={str(first): "t1"})
    assert [scan.name for scan in found] == ["t1", "b_t1"]


def test_no_folder_of_a_dicom_batch_vanishes(tmp_path):
    dicom(make_head(16, 0, 0)[0], tmp_path / "p1/study")
    touched(tmp_path / "p2", "t1"), touched(tmp_path / "p3", "")
    assert [scan.name for scan in listed_scans([tmp_path])] == ["p1", "t1", "p3"]


def test_a_bids_folder_gives_its_anatomical_scans(tmp_path):
    touched(tmp_path / "sub-1/ses-1/anat", "sub-1_ses-1_T1w sub-1_ses-1_FLAIR sub-1_part-phase_T2w")
    touched(tmp_path / "sub-1/ses-1/func", "sub-1_task-a_bold")
    touched(tmp_path / "sub-2/anat", "sub-2_T2w")
    touched(tmp_path / "derivatives/other/sub-2/anat", "sub-2_desc-preproc_T1w")
    touched(tmp_path / "code", "")
    names = ["sub-1_ses-1_FLAIR", "sub-1_ses-1_T1w", "sub-2_T2w"]
    assert [scan.name for scan in listed_scans([tmp_path])] == names


def test_any_tree_gives_its_scans_but_not_its_labels_or_earlier_results(tmp_path):
    touched(tmp_path, "top"), touched(tmp_path / "site/ann", "t1 t1_seg")
    touched(tmp_path / "labels", "top"), touched(tmp_path / "out/.atlasbench", "")
    touched(tmp_path / "out", "top"), touched(tmp_path / "out/masks", "top_mask")
    with pytest.warns(InputWarning, match="2 files.* label maps or masks"):
        assert [scan.name for scan in listed_scans([tmp_path])] == ["t1", "top"]
