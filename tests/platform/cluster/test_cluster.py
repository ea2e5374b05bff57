"""A cluster of two nodes, with an MLflow server and an S3 store."""

import json
import re
import shutil
import subprocess
import sys

import pytest

import atlasbench
import examples
import services
from atlasbench.store import Store
from atlasbench.tracking.client import connect
from builders import TINY_NETWORK, stored_keys, write_heads, write_site, write_spec
from services import ended, started, until

# Slow enough for both nodes to get a case.
VOTE = """
    import time
    class Plugin(Method):
        name = "first-atlas"
        needs = Needs(atlases="deformable")
        def predict(self, case):
            time.sleep({})
            return case.atlases.labels[0]
"""
# The ranks have the gradients 1 and 3, so a step shows whether they were averaged.
SPY = """
    import json, ray, torch
    from atlasbench_registry.network import Network
    class Plugin(Network):
        name = "spy"
        def build(self):
            return torch.nn.Conv3d(1, self.task.classes, 1)
        def loss(self, batch, labels, step):
            rank, mean = torch.distributed.get_rank(), batch.image.mean().item()
            seen = {{"gpus": ray.get_gpu_ids(), "mean": mean, "bias": self.module.bias[0].item()}}
            with open(f"{}/rank-{{rank}}", "a") as file:
                print(json.dumps(seen), file=file)
            return self.module.bias[0] * (1 + 2 * rank)
        def optimizers(self):
            return {{"only": torch.optim.SGD(self.module.parameters(), 1)}}
"""


@pytest.fixture
def data(tmp_path):
    return write_heads(tmp_path / "data", ["train"] * 3 + ["test"] * 6, size=20).parent


@pytest.fixture
def plugin(install_plugin, cluster):
    """Installs a plugin for the client alone, and returns the client's variables."""

    def install(name, source):
        install_plugin(name, source)
        return cluster.variables | {"PYTHONPATH": sys.path[0]}

    return install


def test_a_submitted_job_needs_only_the_storage_and_the_server(
    cluster, data, plugin, home, tmp_path, monkeypatch
):
    variables = plugin("first-atlas", VOTE.format(2))
    spec = write_spec(data, ["first-atlas"])
    with (
        services.s3_server() as storage,
        services.mlflow_server(home.root, services.free_port()) as server,
    ):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
        monkeypatch.setenv("ATLASBENCH_HOME", str(tmp_path / "submitter"))
        address = ("--address", cluster.url)
        code, job, err = ended("submit", spec, *address, "--storage", storage, variables=variables)
        assert code == 0, err
        for only_here in (data, sys.path[0], tmp_path / "submitter"):
            shutil.rmtree(only_here)
        code, log, _ = ended("jobs", "logs", job.strip(), *address, "--follow", variables=variables)
        assert code == 0, log

        (row,) = atlasbench.leaderboard().itertuples()
        assert (row.method, row.rank, row.cases) == ("first-atlas", 1, 6)
        assert f"{row.dice:.4f}" in log
        assert connect(home).get_run(row.run_id).data.metrics["nodes"] == 2
        assert atlasbench.results()["case"].nunique() == 6
        info = ended("cache", "info", "--storage", storage, variables=variables)[1]
        assert re.search(r"register +12 ", info)


@pytest.mark.slow
def test_a_job_is_listed_and_stopped(cluster, data, plugin, home):
    variables = plugin("first-atlas", VOTE.format(600)) | {"RAY_API_SERVER_ADDRESS": cluster.url}
    job = ended("submit", write_spec(data, ["first-atlas"]), variables=variables)[1].strip()

    def status():
        listed = json.loads(ended("jobs", "list", "--format", "json", variables=variables)[1])
        return {each["job"]: each["status"] for each in listed}[job]

    until(lambda: stored_keys(home.store, "register"))
    assert status() == "running"
    assert ended("jobs", "stop", job, variables=variables)[0] == 0
    until(lambda: status() == "stopped")
    code, _, err = ended("jobs", "logs", "unknown", variables=variables)
    assert (code, "has no job 'unknown'" in err) == (2, True)
    code, _, err = ended("jobs", "list", variables=variables | {"RAY_AUTH_TOKEN": "wrong"})
    assert (code, "needs its auth token" in err) == (2, True)
    nowhere = f"http://127.0.0.1:{services.free_port()}"
    code, _, err = ended("jobs", "list", "--address", nowhere, variables=variables)
    assert (code, "no answer from Ray's Jobs API" in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--address", "127.0.0.1:{}"], "no Ray head answers"),
        (["run", "--dry-run", "--address", "127.0.0.1:{}"], "no Ray head answers"),
        (["run", "--address", "http://127.0.0.1:{}"], "use `atlasbench submit`"),
        (["submit", "--address", "127.0.0.1:{}"], "URL of Ray's dashboard"),
    ],
)
def test_a_wrong_address_is_bad_input(data, command, arguments, message):
    arguments = [each.format(services.free_port()) for each in arguments]
    code, _, err = command(*arguments, write_spec(data, ["majority-vote"]))
    assert (code, message in err) == (2, True), err


@pytest.mark.slow
def test_a_dry_run_on_a_cluster_has_its_nodes_check_and_counts_the_copies(cluster, data, home):
    arguments = "run", data, "--methods", "map", "--dry-run", "--address", cluster.address
    code, out, err = ended(*arguments, variables=cluster.variables)
    assert code == 0 and re.search(r"source +18 +0 +18 ", out), out + err
    assert stored_keys(home.store, "check")


@pytest.mark.slow
def test_a_run_outlives_a_node(cluster, data, plugin, home, performed, tmp_path):
    variables, spec = plugin("first-atlas", VOTE.format(1)), write_spec(data, ["first-atlas"])
    with services.atlasbench("run", spec, "--address", cluster.address, variables=variables) as run:
        until(lambda: len(stored_keys(home.store, "predict")) > 1)
        finished = Store(home.store).facts_of(stored_keys(home.store, "predict"), dict)
        cluster.remove_node()
        _, err = run.communicate(timeout=200)
    cluster.add_node(num_cpus=1)
    assert run.returncode == 0, err
    assert Store(home.store).facts_of(finished, dict) == finished
    undisturbed = atlasbench.run(spec, overrides={"storage": str(tmp_path / "other")})
    assert undisturbed["runs"].tolist() == [1]
    assert atlasbench.results()["dice"].tolist() == [
        row["dice"]
        for job in performed
        if job.stage == "score"
        for row in Store(tmp_path / "other").facts(job.key, dict)["rows"]
    ]


@pytest.mark.slow
def test_each_rank_has_a_logical_gpu_and_samples_of_its_own(cluster, data, plugin, home, tmp_path):
    cluster.add_node(num_cpus=2, num_gpus=2)
    variables = plugin("spy", SPY.format(tmp_path))
    entry = {"name": "spy", "params": {"schedule": "constant", "patch": [8, 8, 8]}}
    spec = write_spec(data, [entry], training={"steps": 3, "workers": 2})
    code, out, err = ended("run", spec, "--address", cluster.address, variables=variables)
    assert code == 0, out + err
    first, second = (
        [json.loads(line) for line in (tmp_path / f"rank-{rank}").read_text().splitlines()]
        for rank in (0, 1)
    )
    assert sorted(map(int, first[0]["gpus"] + second[0]["gpus"])) == [0, 1]
    assert len({seen["mean"] for seen in first + second}) == 6
    for seen in (first, second):
        assert seen[1]["bias"] - seen[0]["bias"] == pytest.approx(-(1 + 3) / 2)


@pytest.mark.slow
def test_the_examples_of_the_job_functions_run(cluster, home, tmp_path):
    write_heads(tmp_path, ["train", "train", "test"])
    write_spec(tmp_path, ["majority-vote"])
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True}
    with started(examples.__file__, cluster.url, variables=cluster.variables, **options) as process:
        failures = process.communicate(timeout=400)[1]
        assert process.returncode == 0, failures


@pytest.mark.slow
def test_the_doctor_examines_a_cluster_by_a_job_and_finds_a_gpu_without_cuda(cluster, home):
    cluster.add_node(num_cpus=1, num_gpus=1)
    arguments = "doctor", "--address", cluster.url, "--format", "json"
    code, out, err = ended(*arguments, variables=cluster.variables)
    cluster.remove_node()
    found = {row["check"]: row for row in json.loads(out)}
    assert "CUDA" in found.pop("a step on GPU", {"found": ""})["found"], out + err
    assert {"versions", "storage on the nodes", "MLflow", "a step on CPU"} < {*found}
    assert (code, {row["status"] for row in found.values()}) == (1, {"ok"})


@pytest.mark.slow
def test_one_submitted_job_has_two_datasets_and_reuses_models(cluster, data, performed, tmp_path):
    network = {"name": "unet", "params": TINY_NETWORK, "training": {"steps": 2, "recipe": "own"}}
    other = write_heads(tmp_path / "other", ["train"] * 2 + ["validation"] + ["test"] * 2)
    atlasbench.run(write_spec(other.parent, [network], name="before"))
    start = str(atlasbench.export("unet", tmp_path / "start.atlasbench"))
    network["training"]["start_from"] = start
    pair = {"name": "ensemble", "params": {"members": ["majority-vote", "unet"]}}
    site = write_site(tmp_path / "site", size=20) | {"ids": {102: 2, 103: 3}}
    datasets = [
        {"name": "first", "path": str(data / "manifest.csv"), "test_on": [site]},
        {"name": "second", "path": str(other)},
    ]
    spec = {"datasets": datasets, "methods": ["majority-vote", network, pair]}
    (tmp_path / "suite.yaml").write_text(json.dumps(spec))
    arguments = tmp_path / "suite.yaml", "--address", cluster.url, "--wait"
    code, log, err = ended("submit", *arguments, variables=cluster.variables)
    assert code == 0, log + err
    board = atlasbench.leaderboard(dataset=["first", "second", "first → other"])
    assert board["status"].tolist() == ["complete"] * 9
    assert (board["started_from"] != "").sum() == 6
