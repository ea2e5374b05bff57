"""Serves MLflow's own UI on loopback."""

import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from typing import TYPE_CHECKING

import pandas as pd
import psutil

from atlasbench.errors import InputError, WorkError
from atlasbench.io.home import Home
from atlasbench.tracking.client import NO_TELEMETRY, TAG, connect, database_uri
from atlasbench.tracking.heartbeats import SECONDS_BETWEEN_BEATS, end_dead_runs
from atlasbench.tracking.layout import LABELLED, OUTDATED, REPORT
from atlasbench.tracking.overview import RANK_OF, REPORT_OF, report_key, runs_tagged
from atlasbench.tracking.read.boards import Boards
from atlasbench.tracking.read.database import settled_runs
from atlasbench_dashboards.rankings import fullest, labelled_of, rankings

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

_HOST = "127.0.0.1"
_SECONDS_TO_START, _SECONDS_BETWEEN_LOOKS = 300, 3
_LOG = logging.getLogger(__name__)
# MLflow orders columns by name, so any before `dice` would push it out of sight.
_SHOWN = ("dice", "hd95_mm", "nsd", "seconds")


def overall_link(home: Home, server: str) -> str | None:
    """To every method in its overall order, if there are several datasets."""
    runs = [*runs_tagged(client := connect(home), RANK_OF).values()]
    if not runs:
        return None
    scores = sorted({name for run in runs for name in run.data.metrics if name.startswith("dice/")})
    columns = [f"metrics.`{name}`" for name in (*scores, "elo", "elo_low", "elo_high")]
    columns += _marks(runs, ("remarks", "reason"))
    view = _view([f"tags.`{RANK_OF}` != ''"], "elo", columns)
    return _link(client, server, runs[0], "overall", view)


def ranked_links(home: Home, server: str) -> dict[str, str]:
    """For each ranking, a link to its complete runs in order of Dice."""
    boards, links = Boards.of(client := connect(home)), {}
    with_fewer = {*boards.table.dropna(subset=LABELLED)["board"]}
    for rows in rankings(boards.table):
        (dataset, board), labelled = rows.iloc[0][["dataset", "board"]], labelled_of(rows)
        conditions = {"board": board, "current": "true", "status": "complete"}
        tests = [f"tags.`{TAG}{name}` = '{value}'" for name, value in conditions.items()]
        if board in with_fewer:
            tests.append(
                f"tags.`{TAG}{LABELLED}` " + (f"= '{labelled}'" if labelled else "IS NULL")
            )
        runs = [boards.runs[run_id] for run_id in rows["run_id"]]
        columns = [f"metrics.`{metric}`" for metric in _SHOWN]
        view = _view(tests, "dice", columns + _marks(runs, ("trained_elsewhere", OUTDATED)))
        name = board + f"-{labelled}" * bool(labelled)
        links[_title(dataset, board, labelled)] = _link(client, server, runs[0], name, view)
    return links


def report_links(home: Home, server: str) -> dict[str, str]:
    """For each board that has one, a link to its report, under the titles of `ranked_links`."""
    held = runs_tagged(client := connect(home), REPORT_OF)
    return {
        _title(row.dataset, row.board, None if pd.isna(row.labelled) else row.labelled): (
            f"{_page(server, run)}/{run.info.run_id}/artifacts/{REPORT}/report.html"
        )
        for row in fullest(Boards.of(client).table).itertuples()
        if (run := held.get(report_key(row.dataset, row.board)))
    }


def _marks(runs: Sequence["Run"], tags: Sequence[str]) -> list[str]:
    """The columns of those tags that say something of some run."""
    return [
        f"tags.`{TAG}{name}`"
        for name in tags
        if any(run.data.tags.get(TAG + name, "") not in ("", "false") for run in runs)
    ]


def _view(tests: Sequence[str], metric: str, columns: Sequence[str]) -> dict[str, object]:
    order = {"orderByKey": f"metrics.`{metric}`", "orderByAsc": False}
    return {"searchFilter": " AND ".join(tests), **order, "selectedColumns": columns}


def _link(client: "MlflowClient", server: str, run: "Run", name: str, view: object) -> str:
    """A link alone can sort and filter, but only a saved view chooses the columns."""
    key = f"mlflow.sharedViewState.{name}"
    client.set_experiment_tag(run.info.experiment_id, key, json.dumps(view))
    return f"{_page(server, run)}?workflowType=machine_learning&viewStateShareKey={name}"


def _page(server: str, run: "Run") -> str:
    return f"{server.rstrip('/')}/#/experiments/{run.info.experiment_id}/runs"


def _title(dataset: str, board: str, labelled: object) -> str:
    return report_key(dataset, board) + f", {labelled} labelled" * bool(labelled)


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
def serving(
    home: Home, port: int, on_change: Callable[[], None]
) -> Iterator[subprocess.Popen[bytes]]:
    """Run MLflow's server, which logs to the home. It answers when the block is entered.

    `on_change` is called when runs have come or gone, and none is running.
    """
    home.create()
    command = [
        *(sys.executable, "-m", "mlflow", "server", "--backend-store-uri", database_uri(home)),
        *("--default-artifact-root", home.artifacts.as_uri(), "--no-serve-artifacts"),
        *("--host", _HOST, "--port", str(port), "--workers", "1", "--app-name", "atlasbench"),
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
        threading.Thread(target=_watch, args=(home, ended, on_change), daemon=True).start()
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


def _watch(home: Home, ended: threading.Event, on_change: Callable[[], None]) -> None:
    seen = None
    while not ended.wait(_SECONDS_BETWEEN_LOOKS):
        try:
            runs = settled_runs(home)
            now = [(run.info.run_id, run.info.status) for run in runs or ()]
            if runs is not None and now != seen:
                seen = now
                on_change()
        except Exception:
            _LOG.warning("cannot refresh the reports", exc_info=True)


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
