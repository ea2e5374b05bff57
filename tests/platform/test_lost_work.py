"""Nothing that a user made is lost, and damage is named and repaired."""

import io
import os
import zipfile

import numpy as np
import pandas as pd
import pytest

import atlasbench
from atlasbench import InputError, runner
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import LabelMap
from builders import write_heads, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")


@pytest.fixture
def spec(performed, tmp_path):
    return write_spec(write_heads(tmp_path, ["train", "train", "test"]).parent, ["majority-vote"])


def test_a_corrected_label_map_is_kept_and_even_again_keeps_a_copy(spec, tmp_path):
    atlasbench.run(
        spec, methods=["majority-vote", "map"], overrides={"methods.map.atlases.count": 1}
    )
    scan, out = tmp_path / "image2.nii.gz", tmp_path / "out"
    for method in ("map", "majority-vote"):
        atlasbench.predict(method, scan, out)
    assert not (out / "replaced").exists()
    made = read_labels(path := out / "image2.nii.gz")
    write_volume(LabelMap(np.where(made.array == 3, 2, made.array), made.affine), path)
    corrected = path.read_bytes()

    volumes = atlasbench.predict("map", scan, out).set_index("label")
    assert (path.read_bytes(), volumes["voxels"][3]) == (corrected, 0)
    assert "was edited" in pd.read_csv(out / "checks.csv")["notes"][0]
    atlasbench.predict("majority-vote", scan, out, again=True)
    assert np.array_equal(read_labels(path).array, made.array)
    assert (out / "replaced/image2-1.nii.gz").read_bytes() == corrected


def test_the_table_of_volumes_marks_a_doubtful_scan(spec, tmp_path):
    atlasbench.run(spec)
    image = read_labels(tmp_path / "label2.nii.gz")
    write_volume(
        LabelMap(image.array, 3 * image.affine - np.diag([0, 0, 0, 2])), odd := tmp_path / "odd.nii"
    )
    atlasbench.predict("majority-vote", [tmp_path / "image0.nii.gz", odd], tmp_path / "out")
    statuses = pd.read_csv(tmp_path / "out/volumes.csv").groupby("case")["status"].first()
    assert statuses.to_dict() == {"image0": "ok", "odd": "doubtful"}


def test_another_home_cannot_prune_a_store_that_a_run_is_using(spec, home, tmp_path, monkeypatch):
    refusals, other = [], {"storage": str(home.store), "home": tmp_path / "other"}

    def prune_meanwhile(*_, **__):
        with pytest.raises(InputError, match="a run is using the storage") as refused:
            atlasbench.prune_cache(**other)
        refusals.append(refused)

    monkeypatch.setattr(runner.Benchmark, "_refresh_report", prune_meanwhile)
    atlasbench.run(spec)
    assert refusals and atlasbench.prune_cache(**other)["entries"].iloc[-1] > 0


@pytest.mark.parametrize("name", ["cases.parquet", "predictions/002.nii.gz"])
def test_a_truncated_artifact_is_named_and_written_anew(spec, home, performed, tmp_path, name):
    before = atlasbench.run(spec)
    os.truncate(home.artifacts / before["run_id"][0] / "artifacts" / name, 50)
    if name == "cases.parquet":
        with pytest.raises(InputError, match=r"^\S+cases.parquet is damaged. Run its spec again"):
            atlasbench.results()
    performed.clear()
    after = atlasbench.run(spec)
    assert (performed, after["runs"][0], after["dice"][0]) == ([], 1, before["dice"][0])
    assert len(atlasbench.results(predictions=tmp_path / "maps")) == 7
    assert read_labels(tmp_path / "maps/majority-vote/002.nii.gz").array.any()


def test_a_truncated_database_is_named_with_no_sql(spec, home, command):
    os.truncate(home.database, home.database.stat().st_size // 2)
    for arguments in (["leaderboard"], ["run", spec]):
        code, _, err = command(*arguments)
        assert (code, "mlflow.db is damaged. Restore" in err, "SQL" in err) == (2, True, False)


def test_a_small_file_cannot_unpack_to_gigabytes(spec, tmp_path):
    atlasbench.run(spec)
    exported, inner = atlasbench.export("majority-vote", tmp_path / "model"), io.BytesIO()
    with (
        zipfile.ZipFile(inner, "w", zipfile.ZIP_DEFLATED) as bomb,
        bomb.open("image.npy", "w") as file,
    ):
        for _ in range(300):
            file.write(bytes(10**6))
    with zipfile.ZipFile(exported, "a") as archive:
        archive.writestr("state/weights.pt", inner.getvalue())
    with pytest.raises(InputError, match="many times its size"):
        atlasbench.predict(exported, tmp_path / "image2.nii.gz", tmp_path / "out")


@pytest.mark.parametrize(
    "hooks",
    [
        "def predict(self, case): time.sleep(600)",
        "def predict(self, case): pass\n    def fit(self, *_):\n        while True: pass",
    ],
    ids=["asleep", "looping"],
)
def test_a_plugin_that_hangs_fails_and_the_others_finish(spec, install_plugin, hooks):
    source = "import time\nclass Plugin(Method):\n    name = 'hangs'\n    timeout_minutes = 0.002\n"
    install_plugin("hangs", f"{source}    {hooks}")
    with pytest.raises(atlasbench.MethodsFailedError) as failed:
        atlasbench.run(spec, methods=["hangs", "majority-vote"])
    board = failed.value.leaderboard.set_index("method")
    assert "time limit" in board["reason"]["hangs"] and board["rank"]["majority-vote"] == 1
