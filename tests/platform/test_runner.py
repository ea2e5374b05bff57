"""Whole runs. Only the tests named `on_ray` start Ray."""

import io
import json
import shutil
from collections import Counter

import nibabel
import numpy as np
import pandas as pd
import psutil
import pytest

import atlasbench
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.stages.atlases.register import Register
from atlasbench.tracking.client import connect
from atlasbench.tracking.ui import ranked_links
from builders import TINY_NETWORK, runs_of_methods, write_heads, write_spec

PARTS = ["train", "train", "train", "validation", "test", "test"]
QUICK = {"atlases": {"count": 2, "registration": "fast"}, "training": {"steps": 6}}
METHODS = ["majority-vote", *({"name": n, "params": TINY_NETWORK} for n in ("unet", "ag-unet"))]
THRESHOLD = """
    class Plugin(Method):
        name = "threshold"
        def fit(self, training, validation):
            self.level = np.mean([e.case.image[e.labels == 1].mean() for e in training]) - 0.5
        def save(self, folder):
            np.save(folder / "level.npy", self.level)
        def load(self, folder):
            self.level = np.load(folder / "level.npy")
        def predict(self, case):
            return {}
"""


@pytest.fixture
def data(tmp_path):
    return write_heads(tmp_path / "data", PARTS, size=24, axes="LIA").parent


def test_scrambling_the_test_labels_changes_no_prediction(data, performed, tmp_path):
    spec = write_spec(data, METHODS, **QUICK)
    honest = atlasbench.run(spec)
    atlasbench.results(predictions=tmp_path / "honest")
    for index in (4, 5):
        labels = read_labels(data / f"label{index}.nii.gz")
        noise = np.random.default_rng(index).choice(np.uint8([0, 1, 2, 200]), labels.array.shape)
        write_volume(LabelMap(noise, labels.affine), data / f"label{index}.nii.gz")
    # A fresh home, so that nothing is equal merely because it came from the store.
    scrambled = atlasbench.run(spec, home=tmp_path / "other")
    atlasbench.results(home=tmp_path / "other", predictions=tmp_path / "scrambled")
    assert scrambled["dice"].max() < honest["dice"].max()
    files = [path.relative_to(tmp_path / "honest") for path in tmp_path.glob("honest/*/*")]
    assert len(files) == 6
    for file in files:
        first, second = (read_labels(tmp_path / side / file) for side in ("honest", "scrambled"))
        assert len(first.ids()) > 1
        assert np.array_equal(first.array, second.array)


def test_a_second_run_repeats_nothing(data, performed, home):
    spec = write_spec(data, METHODS, **QUICK)
    first = atlasbench.run(spec)
    performed.clear()
    pd.testing.assert_frame_equal(atlasbench.run(spec), first)
    assert (performed, len(runs_of_methods(connect(home)))) == ([], 3)


def test_an_interrupted_run_resumes(data, performed, monkeypatch):
    spec, compute = write_spec(data, ["majority-vote"], **QUICK), Register.compute

    def interrupted(job, worker):
        if sum(isinstance(each, Register) for each in performed) == 3:
            raise KeyboardInterrupt
        return compute(job, worker)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Register, "compute", interrupted)
        atlasbench.run(spec)
    performed.clear()
    atlasbench.run(spec)
    assert Counter(job.stage for job in performed) == {"register": 2, "predict": 2, "score": 2}


def test_atlas_sets_are_nested_and_come_from_other_training_subjects(data, performed):
    entries = [{"name": "majority-vote", "label": "one", "atlases": {"count": 1}}, METHODS[2]]
    atlasbench.run(write_spec(data, entries, **QUICK))
    pairs = [(job.target_id, job.atlas_id) for job in performed if isinstance(job, Register)]
    assert len(pairs) == 6 * 2
    assert all(atlas != target and atlas in ("000", "001", "002") for target, atlas in pairs)


def test_scores_are_on_the_original_grid_with_the_users_ids(data, performed, tmp_path):
    atlasbench.run(write_spec(data, ["majority-vote"], prepare={"spacing": 5}, **QUICK))
    table = atlasbench.results(predictions=tmp_path / "out").query("case == '004'")
    truth = nibabel.load(data / "label4.nii.gz")
    predicted = nibabel.load(tmp_path / "out" / "majority-vote" / "004.nii.gz")
    assert predicted.affine == pytest.approx(truth.affine)
    assert list(table["label"]) == [2, 3, 4, 17, 18, 53, 54]
    a, b = truth.get_fdata() == 2, predicted.get_fdata() == 2
    assert table["dice"].iloc[0] == pytest.approx(2 * (a & b).sum() / (a.sum() + b.sum()))
    assert table["dice"].iloc[0] > 0.7


def test_an_edited_plugin_replaces_its_row_and_no_other(data, performed, install_plugin):
    spec = write_spec(data, ["majority-vote", "threshold"], **QUICK)
    install_plugin("threshold", THRESHOLD.format("case.image > self.level"))
    before = atlasbench.run(spec).set_index("method")
    install_plugin("threshold", THRESHOLD.format("case.image < self.level"))
    after = atlasbench.run(spec).set_index("method")
    assert after["runs"].to_dict() == {"majority-vote": 1, "threshold": 2}
    assert after["dice"]["threshold"] < before["dice"]["threshold"]
    assert after["run_id"]["majority-vote"] == before["run_id"]["majority-vote"]


@pytest.mark.parametrize(
    ("returned", "status", "reason"),
    [
        ("1 / 0", "failed", "ZeroDivisionError"),
        ("case.image", "failed", "must return integers"),
        ("np.full(case.image.shape, 53)", "failed", "not label ids"),
        ("{'004': case.image > 0}[case.id]", "incomplete", "segmenting 005: KeyError"),
    ],
)
def test_a_failing_method_is_unranked_and_the_others_finish(
    data, performed, install_plugin, command, returned, status, reason
):
    install_plugin("threshold", THRESHOLD.format(returned))
    code, out, _ = command("run", write_spec(data, ["threshold", "majority-vote"], **QUICK))
    board = json.loads(command("leaderboard", "--format", "json")[1])
    assert (code, reason in out) == (1, True)
    assert [(row["rank"], row["status"]) for row in board] == [(1, "complete"), (None, status)]


def test_a_method_that_does_not_apply_is_no_failure(data, performed, install_plugin):
    install_plugin("threshold", THRESHOLD.format(0) + "        needs = Needs(ontology=True)")
    (row,) = atlasbench.run(write_spec(data, ["threshold"])).itertuples()
    assert (row.status, "needs an ontology" in row.reason, performed) == ("skipped", True, [])


def test_other_test_cases_make_another_board(data, performed):
    spec = write_spec(data, ["majority-vote"], **QUICK)
    for fold in (0, 1):
        atlasbench.run(spec, overrides={"split": {"folds": 3, "run": [fold]}})
    board = atlasbench.leaderboard()
    assert (board["board"].nunique(), list(board["rank"])) == (2, [1, 1])


def test_the_board_says_when_a_test_scan_was_seen_under_another_id(data, performed):
    shutil.copy(data / "image0.nii.gz", data / "image5.nii.gz")
    board = atlasbench.run(write_spec(data, ["majority-vote"], split={"group_by_subject": False}))
    assert "1 test scans have a copy on the training side" in board["protocol"][0]


def test_run_says_that_it_passes_over_a_search_space(data, performed, command):
    entry = {"name": "majority-vote", "search": {"atlases.count": [1, 3]}}
    code, _, err = command("run", write_spec(data, [entry], **QUICK))
    assert (code, "does not search" in err) == (0, True)
    assert sum(isinstance(job, Register) for job in performed) == 2 * 2


def test_a_moved_home_opens_whole(data, performed, home, tmp_path):
    atlasbench.run(write_spec(data, ["majority-vote"], **QUICK))
    before = atlasbench.results()
    moved = shutil.move(home.root, tmp_path / "new place 100%")
    pd.testing.assert_frame_equal(atlasbench.results(home=moved), before)


def test_a_deleted_experiment_starts_afresh(data, performed, home):
    spec, client = write_spec(data, ["majority-vote"], **QUICK), connect(home)
    first = atlasbench.run(spec)
    client.delete_experiment(client.get_experiment_by_name("heads").experiment_id)
    assert atlasbench.leaderboard().empty
    (run_id,) = atlasbench.run(spec)["run_id"]
    assert run_id != first["run_id"][0]


@pytest.mark.draws
def test_on_ray_a_phantom_run_is_recorded_whole(shared_ray, home, tmp_path, command):
    dataset = {"phantom": {"cases": 6, "size": 24}}
    spec = write_spec(
        tmp_path, METHODS[::2], dataset=dataset, split={"folds": 3, "run": [0]}, **QUICK
    )
    code, out, err = command("run", spec)
    assert code == 0, err
    assert out.startswith("heads (synthetic), board")
    assert "pid=" not in out + err
    table = pd.read_csv(io.StringIO(command("results")[1]))
    assert table["synthetic"].all()

    (run,) = (run for run in runs_of_methods(connect(home)) if run.info.run_name == "ag-unet")
    dice = table.query("method == 'ag-unet'").groupby("case")["dice"].mean().mean()
    assert run.data.metrics["dice"] == pytest.approx(dice)
    assert run.data.params["params.channels"] == "4"
    assert min(run.data.metrics[name] for name in ("seconds/register", "peak_memory_mb")) > 0
    assert len(connect(home).get_metric_history(run.info.run_id, "fold-0/validation_dice")) == 5
    artifacts = home.artifacts / run.info.run_id / "artifacts"
    assert (artifacts / "model" / "fold-0" / "state" / "weights.pt").is_file()
    assert atlasbench.run(artifacts / "spec.yaml")["runs"].tolist() == [1, 1]


def test_on_ray_an_error_in_training_is_reported_by_its_cause(shared_ray, home, data, command):
    entry = {"name": "unet", "params": TINY_NETWORK | {"learning_rate": 1e30}}
    code, out, _ = command("run", write_spec(data, [entry], **QUICK))
    assert code == 1
    assert "unet: failed: training unet: the segmenter loss is nan" in out


def test_the_ui_links_to_a_saved_view_in_order_of_dice(data, performed, home):
    (board,) = atlasbench.run(write_spec(data, ["majority-vote", "map"], **QUICK))["board"].unique()
    (link,) = ranked_links(home, "http://127.0.0.1:5000").values()
    experiment = connect(home).get_experiment_by_name("heads")
    view = json.loads(experiment.tags[f"mlflow.sharedViewState.{board}"])
    assert link.endswith(f"viewStateShareKey={board}")
    order = [f"{view['orderByKey']} {'ASC' if view['orderByAsc'] else 'DESC'}"]
    runs = connect(home).search_runs(
        [experiment.experiment_id], view["searchFilter"], order_by=order
    )
    assert [run.data.metrics["dice"] for run in runs] == list(atlasbench.leaderboard()["dice"])


def test_on_ray_nothing_listens_beyond_loopback(shared_ray):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    ours = {process.pid for process in processes}
    sockets = [each for each in psutil.net_connections("inet") if each.pid in ours]
    assert sockets
    assert {each.laddr.ip for each in sockets} <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
