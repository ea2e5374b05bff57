"""Reading a home's runs without MLflow gives what MLflow's client does."""

import math
import subprocess
import sys

import pytest

import atlasbench
from atlasbench.io.home import Home
from atlasbench.tracking.client import connect
from atlasbench.tracking.read.boards import Boards
from atlasbench.tracking.read.database import settled_runs
from builders import write_heads, write_spec


def test_it_has_mlflows_runs_in_mlflows_order_and_needs_no_mlflow(tmp_path, performed):
    write_heads(tmp_path, ["train"] * 2 + ["test"] * 2)
    board = atlasbench.run(write_spec(tmp_path, ["majority-vote", "map", "lwv"]))
    client = connect(home := Home.find())
    client.delete_run(board["run_id"][0])
    client.log_metric(board["run_id"][1], "odd", math.nan)
    expected = [*Boards.of(client).runs.values()]
    assert len(expected) == 2
    for ours, theirs in zip(settled_runs(home), expected, strict=True):
        assert vars(ours.info) == {name: getattr(theirs.info, name) for name in vars(ours.info)}
        assert (ours.data.tags, ours.data.params) == (theirs.data.tags, theirs.data.params)
        assert ours.data.metrics == pytest.approx(theirs.data.metrics, nan_ok=True)

    program = (
        "import sys, atlasbench; print(len(atlasbench.leaderboard()), 'mlflow' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"2", b"False"]

    client.update_run(board["run_id"][1], "RUNNING")
    assert settled_runs(home) is None
    client.delete_experiment(expected[0].info.experiment_id)
    assert settled_runs(home) == []
