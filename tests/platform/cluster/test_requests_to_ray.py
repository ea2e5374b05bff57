"""What tasks ask of Ray, on a cluster with logical GPUs."""

import json
import subprocess

import pytest

import services

SCRIPT = """
import json, os, sys, time, ray
from dataclasses import dataclass
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.cluster.connect.embedded import embedded_ray
from atlasbench.errors import WorkError
from atlasbench.io.progress import Display
from atlasbench.stages.job import Job
from atlasbench.store import Entry, Store

@dataclass(frozen=True)
class Look(Job):
    stage = "look"
    name: str
    gpu: bool = False
    uses_gpu = property(lambda self: self.gpu)
    def inputs(self): return self.name
    def __str__(self): return self.name
    def compute(self, worker):
        assert self.name != "bad"
        asked = ray.get_runtime_context().get_assigned_resources()
        return Entry(facts={"pid": os.getpid(), "asked": asked})

store = Store(sys.argv[1])
store.require_writable()
rounds = {"cpu": [Look("cpu")]} | {n: [Look(n + i, True) for i in "123"] for n in "ab"}
with embedded_ray(num_cpus=32, num_gpus=1), Executor(store, Display()) as executor:
    for name, jobs in rounds.items():
        executor.run(name, jobs)
    rounds["beside"] = [Look("before", True), Look("after", True)]
    try:
        executor.run("", [rounds["beside"][0], Look("bad", True), rounds["beside"][1]])
    except WorkError as error:
        failure = str(error)
facts = {name: [store.facts(job.key, dict) for job in jobs] for name, jobs in rounds.items()}
print(json.dumps(facts | {"failure": failure}))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    variables = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}
    options = {"variables": variables, "stdout": subprocess.PIPE, "text": True}
    with services.started("-c", SCRIPT, tmp_path_factory.mktemp("store"), **options) as process:
        return json.loads(process.communicate(timeout=200)[0].splitlines()[-1])


pytestmark = pytest.mark.slow


def test_a_lone_task_asks_for_memory_and_for_few_of_many_cpus(seen):
    assert seen["cpu"][0]["asked"] == {"CPU": 4, "memory": 2**29}


def test_jobs_share_a_gpu_task_whose_process_is_not_used_again(seen):
    first, second = ({each["pid"] for each in seen[name]} for name in "ab")
    assert (len(first), len(second), len(first | second)) == (1, 1, 2)


def test_one_failure_in_a_gpu_task_takes_no_other_job_with_it(seen):
    assert seen["failure"].startswith("bad: AssertionError")
    assert "more failed" not in seen["failure"]
    assert [each["asked"]["GPU"] for each in seen["beside"]] == [1, 1]
