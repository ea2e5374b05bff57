import json
import time

import pytest

import atlasbench
import services
from atlasbench.runner import check_benchmark
from atlasbench.tracking import heartbeats
from atlasbench.tracking.client import connect
from atlasbench.tracking.experiments import open_experiment
from atlasbench.tracking.write.live_run import LiveRun
from builders import TINY_NETWORK, runs_of_methods, write_heads, write_spec
from services import until

LOSS = "fold-0/loss/segmenter"


@pytest.fixture
def spec(tmp_path):
    write_heads(tmp_path, ["train"] * 3 + ["validation", "test", "test"])
    return write_spec(tmp_path, [{"name": "unet", "params": TINY_NETWORK}], training={"steps": 4})


def opened_run(spec, home):
    plan = check_benchmark(spec, None, None, None, None).plans[0]
    live = LiveRun(
        connect(home), open_experiment(home, "heads"), plan, plan.methods[0], tuned=False
    )
    live.open()
    return live


def test_a_silent_run_is_ended_and_one_that_speaks_again_revived(spec, home, monkeypatch):
    client, live = connect(home), opened_run(spec, home)
    assert atlasbench.leaderboard().empty
    assert opened_run(spec, home).id != live.id
    assert {run.info.status for run in runs_of_methods(client)} == {"RUNNING"}
    last = int(time.time()) - 400
    client.set_tag(live.id, "atlasbench.heartbeat", f"{last} another-machine 1")
    atlasbench.leaderboard()
    info = client.get_run(live.id).info
    assert (info.status, info.end_time) == ("KILLED", 1000 * last)
    monkeypatch.setattr("atlasbench.tracking.write.live_run.SECONDS_BETWEEN_BEATS", 0)
    live.beat()
    assert heartbeats.is_alive(client.get_run(live.id))


def test_only_the_same_settings_continue_a_killed_run(spec, home, performed):
    client, live = connect(home), opened_run(spec, home)
    live.extend_curves([(LOSS, 1, 9.0), (LOSS, 2, float("nan"))])
    heartbeats.mark_killed(client, live.id)
    assert atlasbench.run(spec, overrides={"seed": 1})["run_id"][0] != live.id
    assert atlasbench.run(spec)["run_id"][0] == live.id
    curve = sorted((point.step, point.value) for point in client.get_metric_history(live.id, LOSS))
    assert ([step for step, _ in curve], curve[0][1]) == ([1, 2, 3, 4], 9)
    inputs = client.get_run(live.id).inputs.dataset_inputs
    sizes = {own.tags[0].value: json.loads(own.dataset.profile)["cases"] for own in inputs}
    assert sizes == {"training": 3, "validation": 1, "evaluation": 2}


def test_a_run_that_is_deleted_while_it_runs_is_recorded_anew(spec, home):
    live = opened_run(spec, home)
    connect(home).delete_run(first := live.id)
    assert live.open() != first


@pytest.mark.slow
@pytest.mark.parametrize("where", ["here", "on a cluster"])
def test_curves_grow_while_it_trains_and_go_on_after_a_kill(spec, home, where, request, tmp_path):
    arguments = ["run", spec, "--set", "training.minutes=0.8", "--set", "training.validations=4"]
    variables, client = {}, connect(home)
    if where == "on a cluster":
        cluster = request.getfixturevalue("cluster")
        arguments, variables = [*arguments, "--address", cluster.address], cluster.variables

    def curve(name):
        return client.get_metric_history(run.info.run_id, name)

    with services.atlasbench(*arguments, variables=variables) as process:
        (run,) = until(lambda: runs_of_methods(client))
        assert run.info.status == "RUNNING"
        until(lambda: len(curve("fold-0/validation_dice")) == 2)
        process.kill()
    before = curve(LOSS)
    assert len({point.timestamp for point in before}) > 2
    assert atlasbench.leaderboard().empty
    assert client.get_run(run.info.run_id).info.status == "KILLED"
    code, _, err = services.ended(*arguments, variables=variables)
    assert code == 0, err
    (after,) = runs_of_methods(client)
    assert (after.info.run_id, after.info.status) == (run.info.run_id, "FINISHED")
    assert after.info.end_time - after.info.start_time > 48_000
    steps = [point.step for point in curve(LOSS)]
    assert len(steps) == len(set(steps)) > len(before) and max(steps) == after.data.metrics["steps"]
    assert len(curve("fold-0/validation_dice")) == 4
