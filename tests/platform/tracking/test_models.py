import os
import shutil
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

import atlasbench
from atlasbench.imaging.formats import read_labels
from atlasbench.io.home import Home
from atlasbench.tracking.client import connect, database_uri
from builders import TINY_NETWORK, write_heads, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")

FRESH = """
import sys, mlflow
mlflow.set_tracking_uri(sys.argv[1])
mlflow.register_model(sys.argv[2], "network")
print(mlflow.pyfunc.load_model("models:/network/1").predict(sys.argv[3:])["label_map"][0])
"""


def benchmark(folder, method):
    write_heads(folder / "data", ["train"] * 3 + ["validation", "test", "test"], axes="LIA")
    (run_id,) = atlasbench.run(write_spec(folder / "data", [method], training={"steps": 20}))[
        "run_id"
    ]
    (maps := folder / "maps").mkdir()
    atlasbench.results(predictions=maps)
    expected = read_labels(next(maps.glob("*/004.nii.gz"))).array
    assert len(np.unique(expected)) > 1
    return run_id, shutil.copy(folder / "data/image4.nii.gz", folder), expected


def test_a_network_is_registered_and_segments_in_a_fresh_process(tmp_path, performed, home):
    run_id, scan, expected = benchmark(tmp_path, {"name": "unet", "params": TINY_NETWORK})
    for folder in (tmp_path / "data", home.store):
        shutil.rmtree(folder)
    command = [sys.executable, "-c", FRESH, database_uri(home), f"runs:/{run_id}/model", scan]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert np.array_equal(read_labels(Path(done.stdout.strip())).array, expected)


def test_atlases_stay_out_of_mlflow_until_they_are_registered(tmp_path, performed, home):
    run_id, scan, expected = benchmark(tmp_path, "majority-vote")
    logged, output = (
        str(home.artifacts / run_id / "artifacts/model"),
        {"output": str(tmp_path / "out")},
    )
    assert not [*Path(logged).rglob("*.npz"), *Path(logged).rglob("*.atlasbench")]
    pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--no-index", "-r"]
    asked = subprocess.run(
        [*pip, f"{logged}/requirements.txt"],
        env=os.environ | {"ATLASBENCH_WHEEL": "/nowhere/atlasbench-1-py3-none-any.whl"},
        capture_output=True,
        cwd=tmp_path,
    )
    assert b"No such file or directory: '/nowhere/atlasbench-1" in asked.stderr
    model = mlflow.pyfunc.load_model(logged)
    for given in (Path(scan), [scan], pd.DataFrame({"id": [1], "image": [scan]}), np.array([scan])):
        assert model.predict(given, output)["label_map"].tolist() == [
            str(tmp_path / "out/image4.nii.gz")
        ]
    assert np.array_equal(read_labels(tmp_path / "out/image4.nii.gz").array, expected)
    with pytest.raises(atlasbench.InputError, match="not their voxels"):
        model.predict(np.zeros(5))

    assert [atlasbench.register_model(run_id, "vote") for _ in "12"] == [
        "models:/vote/1",
        "models:/vote/2",
    ]
    for folder in (tmp_path / "data", home.store):
        shutil.rmtree(folder)
    with pytest.raises(atlasbench.InputError, match="needs its scans"):
        mlflow.pyfunc.load_model(logged)
    moved = Home(shutil.move(home.root, tmp_path / "moved"))
    model = mlflow.pyfunc.load_model(connect(moved).get_model_version_download_uri("vote", "1"))
    (path,) = model.predict([scan], {"output": str(tmp_path / "again")})["label_map"]
    assert np.array_equal(read_labels(Path(path)).array, expected)
