"""One person stays on one side of a split, whatever the scans are called."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import atlasbench
from atlasbench import InputError
from atlasbench.benchmark.planning import make_plan
from atlasbench.data.checks import same_people
from atlasbench.data.phantom import make_head
from atlasbench.io.home import Home
from atlasbench.spec.loading import load_spec
from builders import save, write_heads, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


def subjects_of(folder, ids=None, columns=(), **dataset):
    table = pd.read_csv(folder / "manifest.csv", dtype=str).drop(columns="split")
    table.assign(id=ids or table["id"], **dict(columns)).to_csv(folder / "m.csv", index=False)
    spec = write_spec(folder, ["map"], dataset={"path": "m.csv"} | dataset, split={"folds": 2})
    subjects = make_plan(load_spec(spec), Home.find()).dataset.subjects
    return pd.factorize(pd.Series(subjects)[ids or [*table["id"]]])[0].tolist()


@pytest.mark.parametrize(
    ("ids", "columns"),
    [
        (["OAS1_0001_MR1", "OAS1_0001_MR2", "OAS1_0002_MR1", "OAS1_0003_MR1"], {}),
        (["sub-001", "sub-001_space-MNI", "sub-002_space-MNI", "sub-0010"], {}),
        (["hippocampus_001", "hippocampus_002", "hippocampus_003", "hippocampus_006"], {}),
        (None, {"PTID": ["a", "a", "b", ""]}),
        (None, {"person": ["Ann", "ann", "n/a", "n/a"]}),
    ],
)
def test_names_and_columns_tell_who_is_who_unless_the_spec_says_otherwise(tmp_path, ids, columns):
    write_heads(tmp_path, ["train"] * 4)
    assert subjects_of(tmp_path, ids, columns) == [0, 0, 1, 2]
    assert subjects_of(tmp_path, ids, columns, subjects="as-given") == [0, 1, 2, 3]


def test_a_placeholder_in_a_column_of_names_joins_nobody(tmp_path):
    write_heads(tmp_path, ["train"] * 4)
    assert subjects_of(tmp_path, columns={"patient name": "anonymous"}) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("change", "zoom"),
    [
        (lambda array, _: np.pad(array, ((6, 0), (0, 3), (2, 2))), 1),
        (lambda array, _: array[4:, :-5, 3:], 1),
        (lambda array, order: array**0.8 * 30 if order else array, 1),
        (lambda array, order: ndimage.zoom(array, 1.3, order=order), 1.3),
    ],
    ids=["padded", "cropped", "rescaled", "resampled"],
)
def test_an_altered_copy_is_found_by_its_anatomy(tmp_path, change, zoom):
    write_heads(tmp_path, ["train"] * 5, size=32)
    image, labels = make_head(32, 0, 1)
    affine = image.affine @ np.diag([1 / zoom] * 3 + [1])
    save(tmp_path / "image4.nii.gz", change(image.array, 3), affine)
    save(tmp_path / "label4.nii.gz", change(labels.array, 0), affine)
    assert subjects_of(tmp_path) == [0, 1, 2, 3, 1]


def test_a_given_split_that_parts_one_person_is_an_error(tmp_path, monkeypatch):
    write_heads(tmp_path, ["train"] * 8 + ["test"] * 2, size=20)
    shutil.copy(tmp_path / "image2.nii.gz", tmp_path / "image9.nii.gz")
    align, aligned = same_people.detail_in, []
    monkeypatch.setattr(same_people, "detail_in", lambda *two: aligned.append(two) or align(*two))
    for _ in range(2):
        with pytest.raises(InputError, match=r"(?s)two sides of the split.*anatomy of '002'"):
            atlasbench.run(write_spec(tmp_path, ["map"]))
    assert 0 < sum(scan is not None for _, scan in aligned) <= 2 * 10


def test_a_duplicate_is_told_before_any_number_of_harmless_warnings(tmp_path):
    manifest = write_heads(tmp_path, ["train"] * 3 + ["test"])
    shutil.copy(tmp_path / "image0.nii.gz", tmp_path / "image3.nii.gz")
    unlabelled = "".join(f"\nu{n},image0.nii.gz,,train" for n in range(6))
    manifest.write_text(manifest.read_text() + unlabelled)
    spec = write_spec(tmp_path, ["map"], dataset={"path": "manifest.csv", "subjects": "as-given"})
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_plan(load_spec(spec), Home.find())
    assert "is a duplicate" in str(caught[0].message) and len(caught) == 6


@pytest.mark.slow
def test_the_five_rescans_of_miccai2012_are_found_with_no_names(real_data, tmp_path):
    folder = real_data / "miccai2012"
    truth = pd.read_csv(folder / "demographics.csv").sample(frac=1, random_state=0)
    files = {"image": "SS", "label": "glm"}
    table = {
        name: [folder / f"{i}_{end}.nii.gz" for i in truth["id"]] for name, end in files.items()
    }
    pd.DataFrame({"id": range(35), **table, "split": ""}).to_csv(
        tmp_path / "manifest.csv", index=False
    )
    assert subjects_of(tmp_path) == pd.factorize(truth["Subject"])[0].tolist()
