"""A benchmark as a Ray job. Its data is checked and copied to the storage before it leaves."""

import json
import os
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atlasbench.cluster.jobs import Jobs
from atlasbench.cluster.plugin_code import copy_plugin_code
from atlasbench.cluster.remote import WORKER_SETTINGS
from atlasbench.data.cases import CheckedFile, Dataset, Scan
from atlasbench.data.sources import copied_to_store
from atlasbench.errors import InputError
from atlasbench.home import Home, PathLike
from atlasbench.imaging.volumes import Grid
from atlasbench.plan import make_plan
from atlasbench.progress import Display
from atlasbench.runner import Benchmark, check_benchmark
from atlasbench.spec.keys import Spec
from atlasbench.spec.loading import load_spec
from atlasbench.tracking.client import shared_server
from atlasbench.tracking.recording import open_experiment
from atlasbench.tuning.spaces import search_spaces
from atlasbench_registry.plugin_files import file_of, receive

JOB_FORMAT = 2
_JOB_FILE = "atlasbench-job.json"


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
) -> str:
    """Start `run`, or `tune`, as a job on a cluster, and return the job's id.

    `variables` names the environment variables that the job gets from this process.
    """
    passed = _values_of(variables)
    loaded, state, display = load_spec(spec, data, methods, overrides), Home.find(home), Display()
    jobs = Jobs(address)
    benchmark = check_benchmark(loaded, state, display)
    plan = benchmark.plan
    if tune:
        search_spaces(plan)
    open_experiment(state, plan.dataset.name)
    dataset = copied_to_store(plan.dataset, benchmark.store, display)
    job: dict[str, Any] = {
        "format": JOB_FORMAT,
        "spec": loaded.model_dump(mode="json") | {"storage": str(benchmark.store.root)},
        "dataset": asdict(dataset),
        "tune": tune,
        "plugins": [
            (code.path, code.module, code.sources)
            for code in (file_of(entrant.method) for entrant in plan.entrants)
            if code
        ],
    }
    if server := shared_server():
        passed["MLFLOW_TRACKING_URI"] = server
    else:
        # The job finds this file only if it sees this very home.
        log = state.logs / f"job-{uuid.uuid4().hex[:12]}.log"
        log.touch()
        job["log"] = str(log)
    with tempfile.TemporaryDirectory(prefix="atlasbench-job-") as name:
        folder = Path(name)
        copy_plugin_code((entrant.method for entrant in plan.entrants), folder)
        (folder / _JOB_FILE).write_text(json.dumps(job, default=_plain))
        command = "python -m atlasbench jobs perform"
        return jobs.submit(command, folder, WORKER_SETTINGS | passed, plan.dataset.name)


def perform_job() -> pd.DataFrame:
    """The job's side of `submit`, in the job's working folder."""
    job = json.loads(Path(_JOB_FILE).read_text())
    if job["format"] > JOB_FORMAT:
        raise InputError("the job is from a newer atlasbench. Upgrade the cluster's.")
    log = Path(job["log"]) if "log" in job else None
    if log and not log.is_file():
        raise InputError(
            f"the cluster does not see the home {log.parents[1]}, so its results could not reach "
            "you. Set MLFLOW_TRACKING_URI to a server that both reach, and submit again."
        )
    for plugin in job.get("plugins", ()):
        receive(*plugin)
    with tempfile.TemporaryDirectory(prefix="atlasbench-home-") as scratch:
        home = Home.find(log.parents[1] if log else scratch)
        if log:
            os.environ.pop("MLFLOW_TRACKING_URI", None)
        plan = make_plan(Spec.model_validate(job["spec"]), home, _dataset(job["dataset"]))
        benchmark = Benchmark(plan, home, Display())
        return benchmark.perform(tune=job["tune"], address="auto", submitted=True)


def _values_of(variables: Sequence[str]) -> dict[str, str]:
    for name in variables:
        if name not in os.environ:
            raise InputError(f"--env {name}: no such variable is set here. Export it first.")
    return {name: os.environ[name] for name in variables}


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


def _dataset(stored: dict[str, Any]) -> Dataset:
    def file(facts: dict[str, Any]) -> CheckedFile:
        grid = Grid(tuple(facts["grid"]["shape"]), np.array(facts["grid"]["affine"]))
        facts |= {"path": Path(facts["path"]), "grid": grid, "ids": tuple(facts["ids"])}
        return CheckedFile(**facts)

    for scan in stored["scans"].values():
        scan |= {key: file(scan[key]) for key in ("image", "label", "mask") if scan[key]}
    stored["scans"] = {case: Scan(**scan) for case, scan in stored["scans"].items()}
    stored["labels"] = {int(label): name for label, name in stored["labels"].items()}
    if stored["ontology"]:
        stored["ontology"] = {int(i): tuple(path) for i, path in stored["ontology"].items()}
    if stored.get("template"):
        stored["template"] = file(stored["template"])
    for files in stored.get("precomputed", {}).values():
        files |= {case: file(facts) for case, facts in files.items()}
    return Dataset(**stored)
