"""Submits benchmarks to a Ray cluster as jobs, and lists, follows and stops them."""

import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

import pandas as pd

from atlasbench.benchmark.planning import gpu_memory_of_the_cluster, plan_on
from atlasbench.cluster.connect.plugin_code import copy_plugin_code
from atlasbench.cluster.connect.remote import WORKER_SETTINGS, joined_ray
from atlasbench.cluster.submit.job_file import read_job, write_job
from atlasbench.cluster.submit.jobs import RayJobs
from atlasbench.errors import InputError
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display
from atlasbench.model.choices import SHORT_LIST
from atlasbench.model.lineage import Start
from atlasbench.runner import Benchmark, check_benchmark
from atlasbench.spec.keys import Spec
from atlasbench.spec.loading import names_a_dataset
from atlasbench.store import Store
from atlasbench.tracking.client import shared_server
from atlasbench.tracking.credentials import server_variables
from atlasbench.tracking.experiments import open_experiment
from atlasbench.tracking.read.boards import Choice
from atlasbench.tracking.write.disclosure import Disclosure
from atlasbench_registry.plugin_files import file_of, receive


def submit(
    spec: PathLike,
    address: str | None = None,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    tune: bool = False,
    variables: Sequence[str] = (),
    dataset: Choice = None,
) -> str:
    """Start `run`, or `tune`, as a job on a cluster, and return the job's id.

    `address` is the URL of Ray's dashboard. The data is checked and copied to the storage first.
    `variables` names the environment variables that the job gets from this process.

    >>> job = atlasbench.submit("spec.yaml", address, methods=["majority-vote"])
    """
    passed = _values_of(variables)
    jobs = RayJobs(address)
    if names_a_dataset(spec, data, overrides or {}):
        # Whether the cluster has a GPU is not known here.
        methods = methods or SHORT_LIST
    benchmark = check_benchmark(spec, data, methods, overrides, home, dataset=dataset)
    if tune:
        benchmark.search_spaces()
    for own in benchmark.boards:
        open_experiment(benchmark.home, own.dataset.name)
        Disclosure.of(own).keep_aliases(benchmark.home, own.board)
    benchmark.add_references()
    benchmark.copy_data_to_store()
    plans, state = benchmark.plans, benchmark.home
    classes = [*dict.fromkeys(own.method for plan in plans for own in plan.methods)]
    job: dict[str, Any] = {
        "specs": [
            plan.spec.model_dump(mode="json", exclude_unset=True, exclude={"reference"})
            | {"storage": str(benchmark.store.root)}
            for plan in plans
        ],
        "tune": tune,
        "starts": {name: own.model_dump() for plan in plans for name, own in plan.starts.items()},
        "plugins": [(c.path, c.module, c.sources) for c in map(file_of, classes) if c],
    }
    if not shared_server():
        # The job finds this file only if it sees this very home.
        log = state.logs / f"job-{uuid.uuid4().hex[:12]}.log"
        log.touch()
        job["log"] = str(log)
    with tempfile.TemporaryDirectory(prefix="atlasbench-job-") as name:
        folder = Path(name)
        copy_plugin_code(classes, folder)
        write_job(folder, [plan.dataset for plan in plans], job)
        login = server_variables(folder) if shared_server() else {}
        command = "python -m atlasbench jobs perform"
        title = ", ".join(plan.dataset.name for plan in plans)
        return jobs.submit(command, folder, WORKER_SETTINGS | login | passed, title)


def list_jobs(address: str | None = None) -> pd.DataFrame:
    """Return a row for each benchmark that was submitted to a cluster.

    >>> job in atlasbench.list_jobs(address)["job"].tolist()
    True
    """
    columns = ["job", "name", "status", "submitted", "ended"]
    return pd.DataFrame(RayJobs(address).list(), columns=columns)


def follow_job(
    job: str, address: str | None = None, *, show: Callable[[str], object] | None = None
) -> int:
    """Wait for a job's end and return its exit code. `show` is given its log as it grows.

    >>> atlasbench.follow_job(job, address)
    0
    """
    return RayJobs(address).follow(job, show or (lambda _: None))


def job_logs(job: str, address: str | None = None) -> str:
    """Return a job's progress, errors and leaderboard so far.

    >>> "majority-vote" in atlasbench.job_logs(job, address)
    True
    """
    return RayJobs(address).logs(job)


def stop_job(job: str, address: str | None = None) -> bool:
    """Stop a job, and return False if it had already ended. Submitting it again resumes it.

    >>> atlasbench.stop_job(job, address)
    False
    """
    return RayJobs(address).stop(job)


def perform_job() -> pd.DataFrame:
    """The job's side of `submit`, in the job's working folder."""
    datasets, job = read_job(Path())
    log = Path(job["log"]) if "log" in job else None
    if log and not log.is_file():
        raise InputError(
            f"the cluster does not see the home {log.parents[1]}, so its results could not reach "
            "you. Set MLFLOW_TRACKING_URI to a server that both reach, and submit again."
        )
    for plugin in job["plugins"]:
        receive(*plugin)
    with tempfile.TemporaryDirectory(prefix="atlasbench-job-") as scratch:
        home = Home.find(log.parents[1] if log else Path(scratch, "home"))
        if log:
            os.environ.pop("MLFLOW_TRACKING_URI", None)
        specs = [*map(Spec.model_validate, job["specs"])]
        home.create()
        # Ray unpacks the working folder anew once it is joined. Plugins are imported from it, and
        # MLflow needs one that exists.
        sys.path.insert(0, str(shutil.copytree(Path(), Path(scratch, "plugins"))))
        with chdir(scratch), joined_ray("auto", None):
            starts = {name: Start.model_validate(own) for name, own in job["starts"].items()}
            store, memory = Store(specs[0].storage or home.store), gpu_memory_of_the_cluster()
            plans = [
                plan_on(spec, dataset, store, memory, starts)
                for spec, dataset in zip(specs, datasets, strict=True)
            ]
            benchmark = Benchmark(plans, home, Display())
            return benchmark.perform(tune=job["tune"], address="auto", submitted=True)


def _values_of(variables: Sequence[str]) -> dict[str, str]:
    for name in variables:
        if name not in os.environ:
            raise InputError(f"--env {name}: no such variable is set here. Export it first.")
    return {name: os.environ[name] for name in variables}
