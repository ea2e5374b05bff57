"""What was stored with version 0.1.0, or written against it, works with today's code."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import atlasbench
from atlasbench.imaging.formats import read_labels
from builders import TINY_NETWORK, write_heads, write_spec
from services import ended

RELEASE = "0df5581"
HERE = Path(__file__).parent
LEARNERS = ["unet", "nearest-mean"]
METHODS = ["majority-vote", *LEARNERS, "tool"]

pytestmark = [
    pytest.mark.xdist_group("release"),
    pytest.mark.filterwarnings("ignore:.*holds .* scans"),
]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The variables with which Python imports the release in place of this checkout."""
    command = ["git", "-C", HERE.parents[1], "archive", RELEASE]
    if not shutil.which("git") or (tar := subprocess.run(command, capture_output=True)).returncode:
        pytest.skip(f"the git history here lacks the release, commit {RELEASE}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as archive:
        archive.extractall(folder, filter="data")
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (info := folder / "platform/atlasbench-0.1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: atlasbench\nVersion: 0.1.0\n")
    lines = map(" = ".join, project["entry-points"]["atlasbench.methods"].items())
    (info / "entry_points.txt").write_text("\n".join(["[atlasbench.methods]", *lines]))
    roots = (str(folder / root) for root in ("platform", "registry", "methods", "dashboards"))
    variables = {"PYTHONPATH": os.pathsep.join(roots)}
    assert python("-c", "import atlasbench as a; print(a.__file__)", **variables).startswith(
        str(folder)
    )
    return variables


def python(*arguments, cwd=None, **variables):
    inherited = {name: value for name, value in os.environ.items() if "MLFLOW" not in name}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_data(folder):
    write_heads(folder, ["train"] * 3 + ["validation", "test", "test"], axes="LIA")
    shutil.copy(HERE / "old_plugins.py", folder)
    for tool, cases in (("tool", (4, 5)), ("half-a-tool", (4,))):
        (folder / tool).mkdir()
        for case in cases:
            shutil.copy(folder / "label0.nii.gz", folder / tool / f"{case:03}.nii.gz")
    entries = [{"name": "unet", "params": TINY_NETWORK}] + [
        {"name": "precomputed", "label": tool, "params": {"path": tool}}
        for tool in ("tool", "half-a-tool")
    ]
    return write_spec(folder, entries, plugins=["old_plugins.py"], training={"steps": 20})


@pytest.fixture(scope="module")
def made(release, tmp_path_factory):
    """The folder in which the release ran the old program."""
    folder = tmp_path_factory.mktemp("made")
    write_data(folder / "data")
    python(HERE / "old_program.py", *METHODS, cwd=folder, **release)
    return folder


@pytest.fixture
def old_home(made, home):
    shutil.rmtree(home.root)
    shutil.copytree(made / "home", home.root)
    return home


def assert_holds(table, released):
    # The release called methods tied whose two subjects could show no difference.
    expected = pd.read_parquet(released).drop(columns="tied_with_best", errors="ignore")
    assert len(expected)
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)


def test_its_boards_and_scores_are_equal_and_have_a_report(made, old_home, tmp_path):
    assert_holds(atlasbench.leaderboard(), made / "leaderboard.parquet")
    assert_holds(atlasbench.results(), made / "results.parquet")
    assert_holds(atlasbench.compare(per_label=True), made / "compare.parquet")
    page = atlasbench.report(tmp_path / "report.html").read_text()
    assert "data:image/webp" in page
    for row in pd.read_parquet(made / "leaderboard.parquet").dropna(subset="rank").itertuples():
        assert row.method in page and f"{row.dice:.4f}" in page


@pytest.mark.parametrize("method", ["majority-vote", *LEARNERS])
@pytest.mark.parametrize("source", ["exported file", "run"])
def test_its_models_predict_what_they_did(made, old_home, tmp_path, method, source):
    model = method if source == "run" else made / f"{method}.atlasbench"
    scan, plugins = made / "data/image4.nii.gz", [made / "data/old_plugins.py"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the code of .* has changed")
        atlasbench.predict(model, scan, tmp_path, plugins=plugins)
    now, then = (
        read_labels(folder / "image4.nii.gz") for folder in (tmp_path, made / "segmented" / method)
    )
    if method in LEARNERS:
        assert np.array_equal(now.array, then.array)
    else:
        # Its atlases are registered by today's engine.
        truth = read_labels(made / "data/label4.nii.gz").array
        assert np.mean(now.array == truth) > np.mean(then.array == truth) - 0.01


def test_its_runs_are_not_done_or_counted_again_even_after_rewording(made, old_home, performed):
    plugins = made / "data/old_plugins.py"
    text, before = plugins.read_text(), atlasbench.leaderboard()
    try:
        for wording in (text, text.replace("Gives each voxel", "Assigns each voxel")):
            plugins.write_text(wording)
            board = atlasbench.run(
                made / "data/spec.yaml", methods=[*LEARNERS, "tool"], overrides={"atlases.count": 2}
            )
            assert performed == []
            pd.testing.assert_frame_equal(board, before)
    finally:
        plugins.write_text(text)


def test_its_runs_stand_on_one_board_with_repeated_ones(made, old_home, performed):
    before = atlasbench.leaderboard().set_index("method")
    changes = {"repeats": 2, "atlases.count": 2}
    board = atlasbench.run(made / "data/spec.yaml", methods=["lwv"], overrides=changes)
    board = board.set_index("method")
    assert board["repeats"].dropna().to_dict() == dict.fromkeys(METHODS, 1) | {"lwv": 2}
    assert board["dice"][METHODS].tolist() == pytest.approx(before["dice"][METHODS].tolist())
    by_recall = atlasbench.leaderboard(rank_by="recall").dropna(subset="rank")
    assert set(by_recall["method"]) == {*METHODS, "lwv"}
    assert atlasbench.register_model("unet", "old") == "models:/old/1"


def test_the_old_program_and_plugins_give_what_they_gave(made, performed, tmp_path, monkeypatch):
    methods = ["nearest-mean", "tool", "first-atlas", "one-layer"]
    write_data(tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["program", *methods])
    with warnings.catch_warnings():
        exec((HERE / "old_program.py").read_text(), {})
    board, old = (pd.read_parquet(folder / "leaderboard.parquet") for folder in (tmp_path, made))
    assert set(board.query("status == 'complete'")["method"]) == set(methods)
    assert set(board["board"]) == set(old["board"])
    dice, old_dice = (table.set_index("method")["dice"][methods[:2]] for table in (board, old))
    assert dice.tolist() == old_dice.tolist()
    assert_holds(pd.read_parquet("score.parquet"), made / "score.parquet")
    for name in ("verdicts.txt", "refusal.txt"):
        assert Path(name).read_text() == (made / name).read_text()


def test_a_job_that_it_submits_runs_on_todays_cluster(release, cluster, home, tmp_path):
    spec, address = write_data(tmp_path / "data"), ("--address", cluster.url)
    methods = ("--methods", "first-atlas,nearest-mean,tool")
    code, job, err = ended(
        "submit", spec, *methods, *address, variables=cluster.variables | release
    )
    assert code == 0, err
    shutil.rmtree(tmp_path / "data")
    code, log, _ = ended(
        "jobs", "logs", job.strip(), *address, "--follow", variables=cluster.variables
    )
    assert code == 0, log
    board = atlasbench.leaderboard().set_index("method")
    assert board["cases"].to_dict() == {"first-atlas": 2, "nearest-mean": 2, "tool": 2}
    assert board["dice"]["first-atlas"] > 0.3
