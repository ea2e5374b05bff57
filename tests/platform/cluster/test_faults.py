"""After each fault, the results are an undisturbed run's, and no finished work is repeated."""

import os
import signal
import time
from contextlib import ExitStack, suppress
from functools import cache

import pandas as pd
import psutil
import pytest

import atlasbench
import services
from atlasbench.store import Store
from atlasbench.tracking.client import connect
from builders import TINY_NETWORK, runs_of_methods, stored_keys, write_heads, write_spec
from services import ended, is_running, until

FUSION = ("--methods", "majority-vote")


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    write_heads(folder, ["train"] * 8 + ["validation"] + ["test"] * 8, size=24)
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    return write_spec(folder, methods, training={"steps": 150, "validations": 3})


@pytest.fixture(scope="module")
def undisturbed(spec, shared_ray, tmp_path_factory):
    home = tmp_path_factory.mktemp("undisturbed")

    @cache
    def results(method):
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("MLFLOW_TRACKING_URI", raising=False)
            atlasbench.run(spec, methods=[method], home=home)
            return atlasbench.results(home=home).query("method == @method")

    return results


@pytest.fixture
def recovered(home, undisturbed):
    """Call `note` at the fault, and `check` after the command has finished."""

    class Recovery:
        def note(self):
            keys = [k for k in stored_keys(home.store) if not k.startswith(("checkp", "progress"))]
            self.finished = Store(home.store).facts_of(keys, dict)

        def check(self, *methods):
            expected = pd.concat(map(undisturbed, methods), ignore_index=True)
            found = atlasbench.results().sort_values("method", kind="stable", ignore_index=True)
            pd.testing.assert_frame_equal(found, expected)
            assert Store(home.store).facts_of(self.finished, dict) == self.finished
            statuses = [run.info.status for run in runs_of_methods(connect(home))]
            assert statuses == ["FINISHED"] * len(methods)

    return Recovery()


def kill_one(family, title):
    for process in family:
        with suppress(psutil.NoSuchProcess):
            if " ".join(process.cmdline()).startswith(title):
                process.kill()
                return True


def assert_all_end(family):
    assert len(family) > 3
    until(lambda: not any(map(is_running, family)), 30)


@pytest.mark.slow
def test_killed_workers_are_replaced(spec, home, recovered):
    with services.atlasbench("run", spec) as run:
        until(lambda: len(stored_keys(home.store, "register")) > 4)
        until(lambda: kill_one(run.children(recursive=True), "ray::_task"))
        until(lambda: stored_keys(home.store, "checkpoint"))
        recovered.note()
        family = run.children(recursive=True)
        assert kill_one(family, "ray::perform_training")
        _, err = run.communicate(timeout=200)
        assert run.returncode == 0, err
        assert_all_end(family)
    recovered.check("majority-vote", "unet")
    (log,) = home.logs.iterdir()
    assert "training unet lost its worker" in log.read_text()


@pytest.mark.parametrize(
    ("stage", "method", "fault", "code"),
    [
        ("register", "majority-vote", lambda run: run.kill(), -9),
        ("checkpoint", "unet", lambda run: os.killpg(run.pid, signal.SIGINT), 130),
        ("register", "majority-vote", lambda run: run.terminate(), 143),
    ],
    ids=["SIGKILL", "Ctrl-C", "SIGTERM"],
)
@pytest.mark.slow
def test_an_ended_driver_leaves_nothing_and_resumes(
    spec, home, recovered, command, stage, method, fault, code
):
    with services.atlasbench("run", spec, "--methods", method) as run:
        until(lambda: stored_keys(home.store, stage))
        family = run.children(recursive=True)
        fault(run)
        _, err = run.communicate(timeout=60)
        assert (run.returncode, "Traceback" in err, "PC: @" in err) == (code, False, False)
        assert_all_end(family)
    recovered.note()
    assert command("run", spec, "--methods", method)[0] == 0
    recovered.check(method)


def test_a_run_that_was_half_recorded_is_replaced(spec, performed, recovered, monkeypatch, home):
    with monkeypatch.context() as patch, pytest.raises(Exception, match="cannot record"):
        patch.setattr("atlasbench.tracking.write.recording.write_artifacts", None)
        atlasbench.run(spec, methods=["majority-vote"])
    recovered.note()
    atlasbench.run(spec, methods=["majority-vote"])
    recovered.check("majority-vote")


def test_truncated_entries_alone_are_recomputed(spec, home, recovered, performed, command):
    command("run", spec, *FUSION)
    for stage in ("check", "prepare", "register", "predict", "score"):
        path = next(home.store.glob(f"v1/{stage}/*/*.npz"))
        os.truncate(path, path.stat().st_size // 2)
    performed.clear()
    assert command("run", spec, *FUSION)[0] == 0
    assert [job.stage for job in performed] == ["prepare", "register", "predict", "score"]
    recovered.note()
    recovered.check("majority-vote")


def test_a_full_disk_ends_the_run_and_blames_no_method(spec, home, recovered, command, shared_ray):
    """A file in the way of the predictions makes their writes fail as a full disk's do."""
    obstacle = home.store / "v1" / "predict"
    obstacle.parent.mkdir(parents=True)
    obstacle.symlink_to("nowhere")
    code, _, err = command("run", spec, *FUSION)
    assert (code, "cannot write to the storage" in err) == (1, True), err
    assert atlasbench.leaderboard().empty
    obstacle.unlink()
    recovered.note()
    assert command("run", spec, *FUSION)[0] == 0
    recovered.check("majority-vote")


@pytest.mark.slow
def test_a_run_waits_for_an_mlflow_server_that_is_down(spec, home, recovered, monkeypatch):
    port = services.free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    with ExitStack() as stack:
        with services.mlflow_server(home.root, port):
            run = stack.enter_context(services.atlasbench("run", spec, *FUSION))
            until(lambda: stored_keys(home.store, "prepare"))
        assert any("waiting for it" in line for line in run.stderr)
        recovered.note()
        with services.mlflow_server(home.root, port):
            assert run.wait(120) == 0
            recovered.check("majority-vote")


@pytest.mark.slow
def test_two_runs_on_one_home_take_turns(spec, home, recovered):
    arguments = ("run", spec, *FUSION)
    with services.atlasbench(*arguments) as first, services.atlasbench(*arguments) as second:
        said = [run.communicate(timeout=200)[1] for run in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), said
    assert sorted("waiting for another run" in each for each in said) == [False, True]
    assert sorted("nothing new" in each for each in said) == [False, True]
    recovered.note()
    recovered.check("majority-vote")


@pytest.mark.slow
def test_methods_that_raise_or_exhaust_memory_fail_alone(
    spec, home, install_plugin, monkeypatch, tmp_path
):
    source = "import os\nclass Plugin(Method):\n  name = '{}'\n  def predict(self, case): {}"
    faults = {
        "raises": ("1 / 0", "ZeroDivisionError"),
        "too-big": ("np.ones(2**50)", "MemoryError"),
        "killed": ("os.kill(os.getpid(), 9)", "died 3 times: it ran out of memory"),
    }
    for name, (statement, _) in faults.items():
        install_plugin(name, source.format(name, statement))
    variables = {"PYTHONPATH": os.pathsep.join(map(str, tmp_path.glob("site-*")))}
    methods = ("--methods", ",".join([*faults, "majority-vote"]), "--set", "split.test=0.05")
    assert ended("run", spec, *methods, variables=variables)[0] == 1
    board = atlasbench.leaderboard().set_index("method")
    assert board["status"]["majority-vote"] == "complete"
    for name, (_, reason) in faults.items():
        assert (board["status"][name], reason in board["reason"][name]) == ("failed", True)


@pytest.mark.slow
def test_a_run_outlasts_an_object_store_that_is_slow_and_for_a_minute_refuses(
    spec, home, recovered
):
    def checkpoints():
        return [path for method, path in server.requests if method == "PUT" and "/checkp" in path]

    with (
        services.busy_s3(delays=(0.01, 0.08)) as server,
        services.atlasbench(
            "run", spec, "--storage", server.storage, variables=services.AWS
        ) as run,
    ):
        until(checkpoints)
        ends = time.monotonic() + 60
        server.is_busy = lambda *_: time.monotonic() < ends
        _, err = run.communicate(timeout=400)
    assert (run.returncode, server.refused > 5) == (0, True), err
    assert sum(method == "PUT" and "/progress/" in path for method, path in server.requests) < 3
    recovered.note()
    recovered.check("majority-vote", "unet")
