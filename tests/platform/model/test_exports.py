import json
import shutil
import zipfile

import nibabel
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import atlasbench
from atlasbench import InputError, InputWarning
from atlasbench.data.new_scans import listed_scans
from atlasbench.data.phantom import make_head
from atlasbench.imaging.formats import read_labels
from atlasbench.imaging.volumes import Image
from builders import TINY_NETWORK, assert_on_grid_of, stored_as, write_heads, write_spec
from scan_files import dicom, nifti

pytestmark = pytest.mark.filterwarnings("ignore:.*holds .* scans")

PARTS = ["train"] * 3 + ["validation", "test"]
PICKLER = """
import pickle
from fractions import Fraction

class Plugin(Method):
    name = "pickler"
    def fit(self, training, validation): self.level = Fraction(1, 2)
    def save(self, folder): (folder / "state").write_bytes(pickle.dumps(self.level))
    def load(self, folder): self.level = pickle.loads((folder / "state").read_bytes())
    def predict(self, case): return case.image > float(self.level)
"""


def benchmark(tmp_path, method, **sections):
    folder = write_heads(tmp_path / "data", PARTS, axes="PIL").parent
    board = atlasbench.run(write_spec(folder, [method], training={"steps": 4}, **sections))
    atlasbench.results(predictions=tmp_path / "tested")
    scan = shutil.copy(folder / "image4.nii.gz", tmp_path / "new.nii.gz")
    return board["run_id"][0], scan, read_labels(next(tmp_path.glob("tested/*/004.nii.gz"))).array


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path.with_name("changed"), "w") as archive:
        for name, content in (members | change(members)).items():
            archive.writestr(name, content)
    return path.with_name("changed")


@pytest.mark.parametrize(
    ("method", "sections"),
    [
        ("lwv", {"atlases": {"count": 2, "selection": "similarity", "via": "template"}}),
        ({"name": "am-unet", "params": TINY_NETWORK}, {"atlases": {"count": 1, "mirror": True}}),
        ("majority-vote", {"prepare": {"crop": True, "intensity": "histogram", "spacing": 8}}),
        ({"name": "am-unet", "params": TINY_NETWORK}, {}),
        ({"name": "unet", "params": TINY_NETWORK}, {"prepare": {"template": "image0.nii.gz"}}),
    ],
)
def test_an_export_alone_repeats_the_benchmarks_own_label_map(
    tmp_path, performed, home, method, sections
):
    run, scan, expected = benchmark(tmp_path, method, **sections)
    with pytest.warns(InputWarning, match="holds .*scan"):
        exported = atlasbench.export(run, tmp_path / "model.atlasbench")
    for folder in (home.root, tmp_path / "data"):
        shutil.rmtree(folder)
    volumes = atlasbench.predict(exported, scan, tmp_path / "out")
    assert np.array_equal(read_labels(tmp_path / "out/new.nii.gz").array, expected)
    assert_on_grid_of(tmp_path / "out/new.nii.gz", scan)
    assert volumes["volume_mm3"].tolist() == pytest.approx(
        [1000 * (expected == label).sum() for label in (2, 3, 4, 17, 18, 53, 54)]
    )
    assert imread(tmp_path / "out/new.png").std() > 0.1
    assert not home.root.exists()


def test_a_run_predicts_for_folders_and_dicom_and_keeps_users_text_as_text(
    tmp_path, performed, command
):
    _, scan, expected = benchmark(
        tmp_path,
        "majority-vote",
        dataset={"path": "manifest.csv", "labels": {2: "=1+1", 3: "../$x^"}},
    )
    shutil.rmtree(tmp_path / "data")
    head = make_head(16, 0, 4)[0]
    head = stored_as(Image(head.array.round(), head.affine), "LPS")
    (tmp_path / "in").mkdir()
    nifti(head, tmp_path / "in" / "=A1.nii")
    series, out = dicom(head, tmp_path / "t1"), tmp_path / "out"
    assert command("predict", "majority-vote", tmp_path / "in", series, "-o", out)[0] == 0
    assert command("predict", "majority-vote", scan, series, "-o", out)[0] == 0
    first, second = (read_labels(out / name) for name in ("=A1.nii.gz", "t1.nii.gz"))
    assert first.grid.matches(head.grid) and second.grid.matches(head.grid)
    assert np.array_equal(first.array, second.array)
    assert np.array_equal(read_labels(out / "new.nii.gz").array, expected)
    volumes = pd.read_csv(out / "volumes.csv")
    assert volumes["case"].tolist() == ["'=A1", "'=A1", "new", "new", "t1", "t1"]
    assert volumes["label_name"].tolist()[:2] == ["'=1+1", "../$x^"]

    (tmp_path / "empty.nii").touch()
    for arguments, cause in (
        (["majority-vote", scan, "-o", tmp_path], "would be overwritten"),
        (["majority-vote", scan, tmp_path / "empty.nii", "-o", tmp_path / "no"], "is empty"),
        (["majority-vote", shutil.copy(scan, tmp_path / "in"), "-o", out], "was not made from"),
        (["majority-vot", scan, "-o", out], "Did you mean 'majority-vote'"),
        (["majority-vote", scan, "--fold", 3, "-o", out], "not 3"),
        ([scan, scan, "-o", out], "not an exported model"),
    ):
        code, _, err = command("predict", *arguments)
        assert code == 2 and cause in err
    assert (tmp_path / "no/new.nii.gz").exists()


def test_a_folder_of_masks_is_paired_by_name(tmp_path):
    image, labels = make_head(16, 0, 0)
    for folder, volume, ending in (("scans", image, ""), ("masks", labels, "_mask")):
        (tmp_path / folder).mkdir()
        for name in ("s1", "s10", "s2"):
            nifti(volume, tmp_path / folder / f"{name}{ending}.nii")
    scans = listed_scans([tmp_path / "scans"], [tmp_path / "masks"])
    assert [scan.mask.name for scan in scans] == [f"{scan.name}_mask.nii" for scan in scans]
    (tmp_path / "masks/s2_mask.nii").rename(tmp_path / "masks/other.nii")
    with pytest.raises(InputError, match="cannot be paired"):
        listed_scans([tmp_path / "scans"], [tmp_path / "masks"])


def test_a_run_with_no_description_or_store_is_rebuilt_from_its_moved_dataset(
    tmp_path, performed, home
):
    run, scan, expected = benchmark(tmp_path, "majority-vote")
    shutil.rmtree(home.store)
    shutil.rmtree(home.artifacts / run / "artifacts" / "model")
    moved = (tmp_path / "data").rename(tmp_path / "moved")
    with pytest.raises(InputError, match="needs its scans"):
        atlasbench.predict(run[:8], scan, tmp_path / "out")
    atlasbench.predict(run[:8], scan, tmp_path / "out", data=moved)
    assert np.array_equal(read_labels(tmp_path / "out/new.nii.gz").array, expected)
    shutil.copy(moved / "label0.nii.gz", moved / "label1.nii.gz")
    with pytest.raises(InputError, match="no longer the dataset"):
        atlasbench.export(run, tmp_path / "model", data=moved)


def test_a_run_that_passed_over_its_folders_description_is_rebuilt(tmp_path, performed, home):
    """As those of version 0.1.0 did, whose specs do not say so."""
    patterns = {"images": "image{id}", "label_maps": "label{id}", "use_description": False}
    folder = write_heads(tmp_path / "data", PARTS).parent
    spec = write_spec(
        folder, ["majority-vote"], dataset={"path": "."} | patterns, split={"run": [0]}
    )
    atlasbench.run(spec)
    (recorded,) = home.artifacts.glob("*/artifacts/spec.yaml")
    recorded.write_text(
        recorded.read_text().replace("use_description: false", "").replace("format: 2", "format: 1")
    )
    shutil.rmtree(home.store)
    assert len(atlasbench.predict("majority-vote", folder / "image0.nii.gz", tmp_path / "out")) == 7


def test_a_model_recorded_with_only_its_recipe_exports_without_the_dataset(
    tmp_path, performed, home
):
    run, scan, expected = benchmark(tmp_path, {"name": "unet", "params": TINY_NETWORK})
    (path,) = home.artifacts.rglob("model.json")
    bare = {key: json.loads(path.read_text())[key] for key in ("method", "params", "task", "ids")}
    bare |= {"format": 1, "source_hash": "unknown"}
    path.write_text(json.dumps(bare | {"prepare": {"spacing": None, "n4": False}}))
    shutil.rmtree(tmp_path / "data")
    atlasbench.predict(run, scan, tmp_path / "out")
    assert np.array_equal(read_labels(tmp_path / "out/new.nii.gz").array, expected)


def test_an_exported_file_runs_no_pickle_and_writes_nowhere_else(
    tmp_path, performed, install_plugin
):
    install_plugin("pickler", PICKLER)
    run, scan, expected = benchmark(tmp_path, "pickler")
    exported, out = atlasbench.export(run, tmp_path / "model"), tmp_path / "out"
    atlasbench.predict(exported, scan, out, trust=True)
    assert np.array_equal(read_labels(out / "new.nii.gz").array, expected)
    payload = f"cos\nmkdir\n(V{tmp_path / 'x'}\ntR.".encode()
    for change, cause in (
        (lambda _: {"state/state": payload}, "is a pickle .*--trust"),
        (lambda _: {f"state/../../../..{tmp_path}/x": b""}, "outside its folder"),
        (
            lambda m: {"model.json": json.dumps(json.loads(m["model.json"]) | {"format": 99})},
            "newer",
        ),
    ):
        with pytest.raises(InputError, match=cause):
            atlasbench.predict(rewritten(exported, change), scan, out)
    assert not (tmp_path / "x").exists()


def test_weights_that_are_a_pickle_of_code_are_not_run(tmp_path, performed):
    run, scan, _ = benchmark(tmp_path, {"name": "unet", "params": TINY_NETWORK})
    payload = f"cos\nmkdir\n(V{tmp_path / 'x'}\ntR.".encode()
    exported = atlasbench.export(run, tmp_path / "model")
    with pytest.raises(InputError, match="cannot load its state"):
        atlasbench.predict(
            rewritten(exported, lambda _: {"state/weights.pt": payload}), scan, tmp_path / "o"
        )
    assert not (tmp_path / "x").exists()


def test_a_case_id_stays_in_its_folder_and_stays_text(tmp_path, performed, command):
    manifest = write_heads(tmp_path / "data", ["train", "train", "test", "test"])
    manifest.write_text(manifest.read_text().replace("002,", "../../x,").replace("003,", "=1+1,"))
    atlasbench.run(write_spec(manifest.parent, ["majority-vote"]))
    code, out, err = command("results", "--predictions", tmp_path / "maps")
    assert code == 0, err
    assert ",'=1+1," in out and ",=1+1," not in out
    written = sorted(path.name for path in (tmp_path / "maps/majority-vote").iterdir())
    assert written == ["%2E.%2F..%2Fx.nii.gz", "=1+1.nii.gz"]
    assert not list(tmp_path.rglob("x.nii.gz"))
    assert nibabel.load(tmp_path / "maps/majority-vote/=1+1.nii.gz").shape == (16, 19, 16)
