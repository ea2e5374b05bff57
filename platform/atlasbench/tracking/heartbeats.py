"""Tells a run that is still going from one whose process was killed, and ends the latter."""

import logging
import os
import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from atlasbench.store import digest
from atlasbench.tracking.client import TAG, experiment_ids, search_runs

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

SECONDS_BETWEEN_BEATS = 30
_SECONDS_OF_SILENCE = 300
_HEARTBEAT = f"{TAG}heartbeat"
_LOG = logging.getLogger(__name__)


def heartbeat() -> dict[str, str]:
    """The tag by which a run says when it was last alive, and in which process."""
    return {_HEARTBEAT: f"{time.time():.0f} {_machine()} {os.getpid()}"}


def is_alive(run: "Run") -> bool:
    if run.info.status != "RUNNING" or _HEARTBEAT not in run.data.tags:
        return False
    seconds, machine, process = run.data.tags[_HEARTBEAT].split()
    is_gone = machine == _machine() and not _is_running(int(process))
    return not is_gone and time.time() - float(seconds) < _SECONDS_OF_SILENCE


def mark_killed(client: "MlflowClient", run_id: str, at: float | None = None) -> None:
    client.set_tag(run_id, f"{TAG}status", "killed")
    client.set_terminated(run_id, "KILLED", int(1000 * (at or time.time())))


def end_dead_runs(client: "MlflowClient") -> None:
    """Whoever may only read the record still gets to read it."""
    query = f"attributes.status = 'RUNNING' AND tags.`{_HEARTBEAT}` != ''"
    try:
        found = [
            run for run in search_runs(client, experiment_ids(client), query) if not is_alive(run)
        ]
        # One may have ended meanwhile.
        for run in (client.get_run(each.info.run_id) for each in found):
            if run.info.status == "RUNNING" and not is_alive(run):
                mark_killed(client, run.info.run_id, float(run.data.tags[_HEARTBEAT].split()[0]))
    except Exception:
        _LOG.debug("cannot end the runs that were killed", exc_info=True)


def _is_running(process: int) -> bool:
    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied)


def _machine() -> str:
    """Containers may share a host's name, but not its process ids."""
    processes = Path("/proc/self/ns/pid")
    return digest(socket.gethostname(), processes.exists() and processes.stat().st_ino)[:12]
