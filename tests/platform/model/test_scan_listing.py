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
    with pytest.warns(InputWarning, match="p2"):
        assert [scan.name for scan in listed_scans([tmp_path])] == ["p1", "p3"]
