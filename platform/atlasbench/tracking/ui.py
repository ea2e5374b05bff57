"""Serves MLflow's own UI on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection

import pandas as pd
import psutil

from atlasbench.errors import InputError, WorkError
from atlasbench.io.home import Home
from atlasbench.tracking.client import NO_TELEMETRY, TAG, connect, database_uri
from atlasbench.tracking.heartbeats import SECONDS_BETWEEN_BEATS, end_dead_runs
from atlasbench.tracking.layout import LABELLED, REPORT
from atlasbench.tracking.read.boards import Boards

_HOST = "127.0.0.1"
_SECONDS_TO_START = 300
# MLflow orders columns by name, so any before `dice` would push it out of sight.
_SHOWN = ("dice", "hd95_mm", "nsd", "seconds")


def ranked_links(home: Home, server: str) -> dict[str, str]:
    """For each ranking, a link to its complete runs in order of Dice."""
    client, links = connect(home), {}
    table = Boards.of(client).table
    with_fewer = {*table.dropna(subset=LABELLED)["board"]}
    for row in table.drop_duplicates(["dataset", "board", LABELLED]).itertuples():
        conditions = {"board": row.board, "current": "true", "status": "complete"}
        labelled = None if pd.isna(row.labelled) else int(row.labelled)
        tests = [f"tags.`{TAG}{name}` = '{value}'" for name, value in conditions.items()]
        if row.board in with_fewer:
            tests.append(
                f"tags.`{TAG}{LABELLED}` " + (f"= '{labelled}'" if labelled else "IS NULL")
            )
        name = row.board + f"-{labelled}" * bool(labelled)
        view = {
            "searchFilter": " AND ".join(tests),
            "orderByKey": "metrics.`dice`",
            "orderByAsc": False,
            "selectedColumns": [f"metrics.`{metric}`" for metric in _SHOWN],
        }
        experiment = client.get_run(row.run_id).info.experiment_id
        # A link alone can sort and filter, but only a saved view chooses the columns.
        client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{name}", json.dumps(view))
        query = f"workflowType=machine_learning&viewStateShareKey={name}"
        address = f"{server.rstrip('/')}/#/experiments/{experiment}/runs"
        links[_title(row.dataset, row.board, labelled)] = f"{address}?{query}"
    return links


def report_links(home: Home, server: str) -> dict[str, str]:
    """For each board that has one, a link to its report, under the titles of `ranked_links`."""
    return {
        _title(tags[TAG + "dataset"], tags[TAG + "board"], tags.get(TAG + LABELLED)): (
            f"{server.rstrip('/')}/#/experiments/{run.info.experiment_id}/runs/{run_id}"
            f"/artifacts/{REPORT}/report.html"
        )
        for run_id, run in Boards.of(connect(home)).runs.items()
        for tags in [run.data.tags]
        if TAG + REPORT in tags
    }


def _title(dataset: str, board: str, labelled: object) -> str:
    return f"{dataset}, board {board}" + f", {labelled} labelled" * bool(labelled)


def local_address(home: Home, port: int) -> str:
    if not home.database.is_file():
        raise InputError(f"{home.root} holds no results. Run a benchmark first, or check --home.")
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, port))
        except OSError as error:
            raise InputError(
                f"port {port}: {error.strerror}. Choose another with --port."
            ) from error
    return f"http://{_HOST}:{port}"


@contextmanager
def serving(home: Home, port: int) -> Iterator[subprocess.Popen[bytes]]:
    """Run MLflow's server, which logs to the home. It answers when the block is entered."""
    home.create()
    command = [
        *(sys.executable, "-m", "mlflow", "server", "--backend-store-uri", database_uri(home)),
        *("--default-artifact-root", home.artifacts.as_uri(), "--no-serve-artifacts"),
        *("--host", _HOST, "--port", str(port), "--workers", "1"),
    ]
    quiet = NO_TELEMETRY | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (path := home.logs / "ui.log").open("a") as log:
        server = subprocess.Popen(command, env=os.environ | quiet, stdout=log, stderr=log)
    ended = threading.Event()
    try:
        deadline = time.monotonic() + _SECONDS_TO_START
        while not _answers(port):
            if server.poll() is not None or time.monotonic() > deadline:
                raise WorkError(f"MLflow's server did not start. {path} says why.")
            time.sleep(0.2)
        threading.Thread(target=_end_dead_runs, args=(home, ended), daemon=True).start()
        yield server
    finally:
        ended.set()
        _stop(server)


def _end_dead_runs(home: Home, ended: threading.Event) -> None:
    client = connect(home)
    while True:
        end_dead_runs(client)
        if ended.wait(SECONDS_BETWEEN_BEATS):
            return


def _answers(port: int) -> bool:
    with suppress(OSError), closing(HTTPConnection(_HOST, port, timeout=5)) as connection:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False


def _stop(server: subprocess.Popen[bytes]) -> None:
    """The process that listens is a child of the one that was started."""
    if server.poll() is not None:
        return
    parent = psutil.Process(server.pid)
    family = [*parent.children(recursive=True), parent]
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
    for process in psutil.wait_procs(family, timeout=5)[1]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    server.wait()
