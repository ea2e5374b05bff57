import io
import json

import pandas as pd
import pytest

import atlasbench
from builders import TINY_NETWORK, write_heads, write_spec


@pytest.fixture
def spec(tmp_path):
    write_heads(tmp_path, ["train", "train", "train", "validation", "test", "test"], size=24)
    methods = ["majority-vote", {"name": "ag-unet", "params": TINY_NETWORK}]
    return write_spec(tmp_path, methods, atlases={"count": 2}, training={"steps": 2})


def totals(command, *arguments):
    code, out, _ = command("run", *arguments, "--dry-run")
    assert code == 0
    names = ["jobs", "in_store", "to_do", "new_mb"]
    return dict(zip(names, map(float, out.splitlines()[-1].split()[1:]), strict=True))


def stages(command):
    table = pd.DataFrame(json.load(io.StringIO(command("cache", "info", "--format", "json")[1])))
    return table.set_index("stage")


@pytest.mark.parametrize("selection", ["random", "similarity"])
def test_a_dry_run_foretells_the_work_and_does_none(spec, performed, command, selection):
    setting = ("--set", f"atlases.selection={selection}")
    before = totals(command, spec, *setting)
    assert (performed, before["in_store"]) == ([], 0)
    command("run", spec, *setting)
    assert before["to_do"] == len(performed)
    used = stages(command)["mb"]
    assert before["new_mb"] == pytest.approx(used["total"] - used["check"], rel=0.3)
    after = totals(command, spec, *setting)
    assert (after["in_store"], after["to_do"]) == (len(performed), 0)


def test_pruning_keeps_models_results_and_strangers_files(spec, performed, command, home):
    board = atlasbench.run(spec)
    stranger = home.store / "v1" / "register" / "notes.txt"
    stranger.write_text("mine")
    command("cache", "prune", "--older-than", "1")
    assert stages(command)["entries"]["register"] == 12
    command("cache", "prune")
    assert set(stages(command).index) == {"check", "train", "predict", "score", "total"}
    performed.clear()
    pd.testing.assert_frame_equal(atlasbench.run(spec), board)
    assert {job.stage for job in performed} == {"prepare", "register"}
    command("cache", "prune", "--all")
    assert (stages(command)["entries"]["total"], stranger.exists()) == (0, True)
    pd.testing.assert_frame_equal(atlasbench.leaderboard(), board)


def test_a_home_in_use_is_not_pruned(home, command):
    with home.locked("run"):
        code, _, err = command("cache", "prune")
    assert (code, "a run is using" in err) == (2, True)


def test_a_storage_that_cannot_be_written_is_bad_input(spec, command):
    code, _, err = command("run", spec, "--storage", spec / "store")
    assert (code, "cannot write to the storage" in err) == (2, True)
