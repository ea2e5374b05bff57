from collections import Counter

import pandas as pd
import pytest

import atlasbench
from atlasbench.stages.atlases.register import Register
from atlasbench.stages.predict import Predict
from atlasbench.store import Store
from atlasbench.tracking.client import connect
from builders import TINY_NETWORK, write_heads, write_spec

UNET = {"name": "unet", "params": TINY_NETWORK}


@pytest.fixture
def data(tmp_path):
    return write_heads(tmp_path / "data", ["train"] * 4 + ["validation", "test", "test"]).parent


def test_repeats_differ_share_their_work_and_are_added_to(data, performed, home, command, tmp_path):
    spec = write_spec(data, ["majority-vote", UNET], atlases={"count": 2}, training={"steps": 4})
    once = atlasbench.run(spec).set_index("method")
    assert once["dice_repeat_sd"].isna().all()
    assert "one repeat: the p-values ignore" in command("leaderboard")[1]
    first, before = atlasbench.results(), len(performed)
    planned = atlasbench.dry_run(spec, overrides={"repeats": 3})["to_do"].iloc[-1]
    board = atlasbench.run(spec, overrides={"repeats": 3}).set_index("method")
    assert len(performed) - before == planned
    assert Counter(job.stage for job in performed[before:])["train"] == 2
    pairs = Counter((j.target_id, j.atlas_id) for j in performed if isinstance(j, Register))
    assert len(pairs) > 2 * 2 and set(pairs.values()) == {1}

    rows = atlasbench.results(predictions=tmp_path / "maps")
    pd.testing.assert_frame_equal(rows.query("repeat == 0").reset_index(drop=True), first)
    means = (
        rows.groupby(["method", "repeat", "case"])["dice"]
        .mean()
        .groupby(["method", "repeat"])
        .mean()
    )
    for method, own in board.iterrows():
        assert (own["dice"], own["dice_repeat_sd"]) == pytest.approx(
            (means[method].mean(), means[method].std())
        )
        assert own["dice_repeat_sd"] > 0
        assert own[["repeats", "cases", "runs"]].tolist() == [3, 2, 1]
    assert board["board"].tolist() == once["board"].tolist()
    assert len([*tmp_path.glob("maps/unet/repeat-[12]/*.nii.gz")]) == 4
    run = connect(home).get_run(board["run_id"]["unet"]).data
    store = Store(home.store)
    trainings = [store.facts(job.key, dict)["seconds"] for job in performed if job.stage == "train"]
    assert run.metrics["seconds/train"] == pytest.approx(sum(trainings) / 3)
    assert {"fold-0/loss/segmenter", "fold-0-repeat-2/loss/segmenter"} < run.metrics.keys()
    assert run.tags["atlasbench.format"] == "3"


def test_a_count_that_differs_between_repeats_is_shown_whole(data, performed, home):
    (row,) = atlasbench.run(write_spec(data, ["majority-vote"], repeats=2)).itertuples()
    connect(home).log_metric(row.run_id, "missed", 2.5, step=1)
    assert atlasbench.leaderboard()["missed"].tolist() == [row.missed]


def test_what_cannot_differ_is_done_once(data, performed, command):
    (data / "tool").mkdir()
    for case in (5, 6):
        (data / f"tool/00{case}.nii.gz").write_bytes((data / "label0.nii.gz").read_bytes())
    entries = ["majority-vote", {"name": "precomputed", "params": {"path": "tool"}}]
    board = atlasbench.run(write_spec(data, entries, repeats=3)).set_index("method")
    assert sum(isinstance(job, Predict) for job in performed) == 2
    assert board["repeats"].to_dict() == {"majority-vote": 3, "precomputed": 1}
    assert board["dice_repeat_sd"].dropna().to_dict() == {"majority-vote": 0}
    assert "precomputed: one repeat, so its variation" in command("leaderboard")[1]


@pytest.mark.slow
def test_on_ray_a_search_is_done_once_and_its_winner_repeated(shared_ray, home, data):
    entry = {"name": "majority-vote", "search": {"atlases.count": [1, 3]}}
    (row,) = atlasbench.tune(write_spec(data, [entry], repeats=3)).itertuples()
    assert (row.trials, row.repeats, row.dice_repeat_sd > 0) == (2, 3, True)
    client = connect(home)
    assert len(client.search_runs([client.get_run(row.run_id).info.experiment_id])) == 1 + 2
