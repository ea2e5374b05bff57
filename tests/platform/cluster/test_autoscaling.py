"""Ray's real autoscaler, from a head that has no CPUs."""

import pytest

import atlasbench
import services
from builders import TINY_NETWORK, write_heads, write_spec
from services import autoscaling_cluster, ended, until

pytestmark = pytest.mark.slow

CPU, GPU = {"cpu": {"CPU": 2}}, {"gpu": {"CPU": 2, "GPU": 1}}


@pytest.fixture
def spec(tmp_path):
    data = write_heads(tmp_path / "data", ["train"] * 3 + ["test"] * 2).parent
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    return write_spec(data, methods, training={"steps": 3, "validations": 1})


def test_a_job_grows_the_cluster_trains_on_a_gpu_node_and_lets_the_nodes_go(spec, home, tmp_path):
    # Enough CPUs for every task, so that only the training can call for the other group.
    with autoscaling_cluster(tmp_path, {"cpu": {"CPU": 6}} | GPU) as cluster:
        assert cluster.nodes() == []
        arguments = ("submit", spec, "--address", cluster.url, "--wait")
        with services.atlasbench(*arguments, variables=cluster.variables) as job:
            assert "GPU" not in until(cluster.nodes)[0]
            until(lambda: any("GPU" in node for node in cluster.nodes()))
            log, err = job.communicate(timeout=400)
        assert job.returncode == 0, log + err
        until(lambda: not cluster.nodes())
    assert "training unet waits for the autoscaler to add a node" in log
    assert "training unet runs on the CPU: it was given a GPU" in log
    assert atlasbench.leaderboard()["status"].tolist() == ["complete"] * 2


def test_what_the_autoscaler_cannot_add_is_done_without_or_refused(spec, home, tmp_path):
    methods = [
        {"name": "unet", "label": label, "params": TINY_NETWORK, "training": training}
        for label, training in {"auto": {}, "gpu": {"device": "gpu"}, "3": {"workers": 3}}.items()
    ]
    write_spec(spec.parent, methods, training={"steps": 3, "validations": 1})
    with autoscaling_cluster(tmp_path, CPU) as cluster:
        code, _, err = ended("run", spec, "--address", cluster.address, variables=cluster.variables)
    board = atlasbench.leaderboard().set_index("method")
    assert (code, "the autoscaler can add no node with a GPU" in err) == (1, True), err
    assert board["status"].to_dict() == {"auto": "complete", "gpu": "failed", "3": "failed"}
    assert all("its autoscaler can add no node" in board["reason"][name] for name in ("gpu", "3"))


def test_the_older_autoscaler_gets_our_demand_too(spec, home, tmp_path):
    with autoscaling_cluster(tmp_path, CPU, version=1) as cluster:
        code, _, err = ended("run", spec, "--address", cluster.address, variables=cluster.variables)
    assert (code, "For GPUs from autoscaler v1" in err) == (0, True), err
