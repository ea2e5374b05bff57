"""Checks that a machine or a cluster can run benchmarks."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from atlasbench.cluster.connect.embedded import embedded_ray
from atlasbench.cluster.connect.remote import WORKER_SETTINGS, joined_ray, require_head
from atlasbench.cluster.submit.jobs import RayJobs
from atlasbench.errors import InputError, WorkError, describe
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display, chatter_to
from atlasbench.store import Store
from atlasbench.tracking.client import opened, shared_server
from atlasbench.tracking.credentials import server_variables

_COLUMNS = ["check", "status", "found"]
_MARK = "findings: "


def doctor(
    address: str | None = None, *, storage: str | None = None, home: PathLike | None = None
) -> pd.DataFrame:
    """Return a row for each check of the versions, the storage, MLflow and the devices.

    `address` is a cluster's, as for `run` or for `submit`. Without one, this machine is checked.

    >>> atlasbench.doctor()["status"].unique().tolist()
    ['ok']
    """
    state = Home.find(home)
    state.create()
    store = Store(storage or state.store)
    with Display().waiting("checking"), chatter_to(state.logs / "doctor.log"):
        if address and address.startswith(("http://", "https://")):
            rows = _by_a_job(address, store, state)
        else:
            rows = list(_findings(address, store, state, submitted=False))
    return pd.DataFrame(rows, columns=_COLUMNS)


def perform_doctor() -> None:
    """The job's side of `doctor`, in the job's working folder."""
    order = json.loads(Path("doctor.json").read_text())
    with tempfile.TemporaryDirectory(prefix="atlasbench-home-") as scratch:
        home = Home.find(scratch if shared_server() else order["home"])
        rows = list(_findings("auto", Store(order["storage"]), home, submitted=True))
    print(_MARK + json.dumps(rows), flush=True)


def _by_a_job(address: str, store: Store, home: Home) -> list[tuple[str, ...]]:
    jobs, own = RayJobs(address), _storage("storage from here", store)
    with tempfile.TemporaryDirectory(prefix="atlasbench-job-") as name:
        order = {"storage": str(store.root), "home": str(home.root)}
        Path(name, "doctor.json").write_text(json.dumps(order))
        variables = WORKER_SETTINGS | (server_variables(Path(name)) if shared_server() else {})
        command = "python -c 'from atlasbench.api.doctor import perform_doctor; perform_doctor()'"
        job = jobs.submit(command, Path(name), variables, "doctor")
    jobs.follow(job, lambda _: None)
    _, found, after = jobs.logs(job).rpartition(_MARK)
    if not found:
        return [own, ("a job", "failed", " ".join(after.strip().splitlines()[-1:]))]
    return [own, *map(tuple, json.loads(after.splitlines()[0]))]


def _findings(
    address: str | None, store: Store, home: Home, *, submitted: bool
) -> Iterator[tuple[str, ...]]:
    if address:
        require_head(address)
    yield (storage := _storage("storage", store))
    yield _mlflow(home)
    with joined_ray(address, None if submitted else []) if address else embedded_ray():
        from atlasbench.cluster.examination import examine

        yield from examine(store if storage[1] == "ok" else None)


def _storage(check: str, store: Store) -> tuple[str, str, str]:
    try:
        store.require_writable()
    except (InputError, WorkError) as error:
        return check, "failed", describe(error)
    return check, "ok", f"{store.storage} can be written"


def _mlflow(home: Home) -> tuple[str, str, str]:
    if not (shared_server() or home.logs.is_dir()):
        return "MLflow", "failed", f"the head does not see {home.root}. Set MLFLOW_TRACKING_URI."
    try:
        with opened(home) as client:
            client.search_experiments(max_results=1)
    except InputError as error:
        return "MLflow", "failed", describe(error)
    return "MLflow", "ok", "the server answers" if shared_server() else f"{home.database} opens"
