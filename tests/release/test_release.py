"""What each release stored, or what was written against it, works with today's code.

`freeze.py` made the homes. The paths of the datasets that they name exist nowhere.
"""

import json
import runpy
import shutil
import zipfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

import atlasbench
from atlasbench.imaging.formats import read_labels
from atlasbench.tracking.client import connect

HERE = Path(__file__).parent
WITH_ATLASES = ["majority-vote", "jlf", "lwv", "first-atlas", "ag-unet", "atlas-net"]
MODELS = {"0.1.0": [*WITH_ATLASES, "cropped-vote", "cropped-unet", "unet", "nearest-mean"]}
MODELS["0.1.0"] += ["one-layer"]
MODELS["0.2.0"] = [
    *MODELS["0.1.0"],
    *("guided", "guided-plugin", "unguided", "narrow-head", "ohsr-unet", "mirrored"),
    *("command", "two-contrasts", "repeated", "fewer"),
]

pytestmark = pytest.mark.filterwarnings("ignore::atlasbench.InputWarning")
every_release = pytest.mark.parametrize("version", MODELS)


@pytest.fixture
def made(frozen, version, home, monkeypatch):
    """What the release left, not to be changed. The test's home is a copy of its home."""
    monkeypatch.setenv("ATLASBENCH_FP32", "1")
    shutil.copytree(frozen / version / "home", home.root, dirs_exist_ok=True)
    return frozen / version


def assert_holds(table, released):
    expected = pd.read_parquet(released)
    if "ranked_by" not in expected:
        # 0.1.0 called methods tied whose two subjects could show no difference.
        expected = expected.drop(columns="tied_with_best", errors="ignore")
    if "different" in expected:
        # Two subjects cannot deny a difference, as both releases had them do.
        assert table["different"].isna().all() and not expected.pop("different").any()
    if "not_learnt" in expected:
        table = table.assign(not_learnt=table["not_learnt"].str.replace(" where they are", ""))
    assert len(expected)
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)


def assert_segments_as_it_did(label_map, made, label):
    now, then = (
        read_labels(path).array for path in (label_map, made / f"segmented/{label}/image4.nii.gz")
    )
    assert len(np.unique(then)) > 1
    if made.name == "0.1.0" and (label in WITH_ATLASES or label.startswith("cropped")):
        # Today's engine registers its atlases and its template.
        truth = read_labels(made / "data/label4.nii.gz").array
        assert np.mean(now == truth) > np.mean(then == truth) - 0.01
        assert np.mean(now == then) > 0.9
    elif label in ("nearest-mean", "command"):
        assert np.array_equal(now, then)
    else:
        # Another processor may round a few voxels the other way, and 0.1.0 computed in bf16.
        assert np.mean(now == then) > (0.99 if made.name == "0.1.0" else 0.998)


def test_every_frozen_home_and_model_is_tested(frozen):
    assert {path.name.removesuffix(".tar.xz") for path in HERE.glob("homes/*")} == {*MODELS}
    formats = set()
    for version, labels in MODELS.items():
        files = [*(frozen / version / "exported").iterdir()]
        assert {file.stem for file in files} == {*labels}
        formats |= {json.loads(zipfile.Path(f, "model.json").read_text())["format"] for f in files}
    assert formats == {1, 2, 3}


@every_release
def test_its_boards_and_scores_are_equal_and_have_a_report(made, tmp_path):
    assert_holds(atlasbench.leaderboard(), made / "expected/leaderboard.parquet")
    assert_holds(atlasbench.results(), made / "expected/results.parquet")
    assert_holds(atlasbench.compare(per_label=True), made / "expected/compare.parquet")
    page = atlasbench.report(tmp_path / "report.html").read_text()
    assert "data:image/webp" in page
    ranked = pd.read_parquet(made / "expected/leaderboard.parquet").dropna(subset="rank")
    for row in ranked.itertuples():
        assert row.method in page and f"{row.dice:.4f}" in page


@pytest.mark.parametrize("version", ["0.2.0"])
def test_its_subgroups_stress_and_file_of_scores_are_read(made, tmp_path):
    assert_holds(atlasbench.leaderboard(by="site"), made / "expected/sites.parquet")
    assert_holds(atlasbench.results(stress=True), made / "expected/stress.parquet")
    again = atlasbench.import_scores(made / "scores.json.gz", source="north")
    assert {*again["status"]} == {"made here"}
    theirs = shutil.copytree(made / "other-home", tmp_path / "other")
    assert_holds(atlasbench.leaderboard(home=theirs), made / "expected/imported.parquet")
    atlasbench.import_scores(made / "scores.json.gz", source="south", home=theirs)
    dice = atlasbench.leaderboard(home=theirs).set_index("method")["dice"]
    for method in ("narrow-head", "ohsr-unet"):
        assert dice[f"{method} @ south"] == dice[f"{method} @ north"]


@pytest.mark.parametrize(
    ("version", "label"), [(version, label) for version in MODELS for label in MODELS[version]]
)
def test_its_runs_and_exported_files_predict_what_they_did(made, tmp_path, label):
    options = {"plugins": [made / "data/old_plugins.py"], "trust": label == "command"}
    for name, model in (("run", label), ("file", made / f"exported/{label}.atlasbench")):
        atlasbench.predict(model, made / "data/image4.nii.gz", tmp_path / name, **options)
        assert_segments_as_it_did(tmp_path / name / "image4.nii.gz", made, label)


@pytest.mark.parametrize("version", ["0.2.0"])
def test_its_mlflow_models_predict_what_they_did(made, home, tmp_path):
    config = {"plugins": [str(made / "data/old_plugins.py")]}
    runs = atlasbench.leaderboard().set_index("method")["run_id"]
    uris = {name: home.artifacts / runs[name] / "artifacts/model" for name in ("guided", "lwv")}
    uris["majority-vote"] = connect(home).get_model_version_download_uri("vote", "1")
    for label, uri in uris.items():
        model = mlflow.pyfunc.load_model(str(uri), model_config=config)
        found = model.predict([made / "data/image4.nii.gz"], {"output": str(tmp_path / label)})
        assert_segments_as_it_did(Path(found["label_map"][0]), made, label)


@every_release
def test_its_folder_of_predictions_keeps_its_rows_when_a_scan_is_added(made, tmp_path):
    folder = shutil.copytree(made / "segmented/unet", tmp_path / "segmented")
    before = pd.read_csv(folder / "volumes.csv")
    atlasbench.predict(made / "exported/unet.atlasbench", made / "data/image5.nii.gz", folder)
    after = pd.read_csv(folder / "volumes.csv")
    pd.testing.assert_frame_equal(after.query("case == 'image4'")[before.columns], before)
    assert {*after["case"]} == {"image4", "image5"}


@every_release
def test_its_runs_are_not_counted_again_even_after_rewording(made, performed, tmp_path):
    data, before = shutil.copytree(made / "data", tmp_path / "data"), atlasbench.leaderboard()
    text = (data / "old_plugins.py").read_text()
    for wording in (text, text.replace("Gives each voxel", "Assigns each voxel")):
        performed.clear()
        (data / "old_plugins.py").write_text(wording)
        changes = {"atlases.count": 2}
        atlasbench.run(data / "spec.yaml", methods=["nearest-mean", "tool"], overrides=changes)
        shown = ["board", "method", "rank", "dice", "runs"]
        pd.testing.assert_frame_equal(atlasbench.leaderboard()[shown], before[shown])
    assert performed == []


@pytest.mark.parametrize("version", ["0.1.0"])
@pytest.mark.draws
def test_its_runs_stand_on_one_board_with_repeated_ones(made, performed):
    before = atlasbench.leaderboard().dropna(subset="rank").set_index("method")
    changes = {"repeats": 2, "atlases.count": 2}
    board = atlasbench.run(made / "data/spec.yaml", methods=["map"], overrides=changes)
    board, old = board.set_index("method"), before.index
    assert board["repeats"].dropna().to_dict() == dict.fromkeys(old, 1) | {"map": 2}
    assert board["dice"][old].tolist() == pytest.approx(before["dice"].tolist())
    by_recall = atlasbench.leaderboard(rank_by="recall").dropna(subset="rank")
    assert set(by_recall["method"]) == {*old, "map"}
    assert atlasbench.register_model("unet", "old") == "models:/old/1"


def test_the_old_program_and_plugins_give_what_they_gave(
    frozen, performed, home, tmp_path, monkeypatch
):
    made = frozen / "0.1.0/program"
    shutil.copytree(made.with_name("data"), tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(HERE / "old_program.py")
    board, old = (pd.read_parquet(each / "leaderboard.parquet") for each in (Path("program"), made))
    board, old = (table.set_index("method").sort_index() for table in (board, old))
    pd.testing.assert_frame_equal(board[["board", "status"]], old[["board", "status"]])
    exact = ["nearest-mean", "tool"]
    assert board["dice"][exact].tolist() == old["dice"][exact].tolist()
    assert_holds(pd.read_parquet("program/score.parquet"), made / "score.parquet")
    for name in ("verdicts.txt", "refusal.txt"):
        assert Path("program", name).read_text() == (made / name).read_text()
