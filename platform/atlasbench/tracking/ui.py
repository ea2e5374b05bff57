"""Serves MLflow's own UI on loopback."""

import json
import os
import socket
import sys
from typing import NoReturn

from atlasbench.errors import InputError
from atlasbench.home import Home
from atlasbench.tracking.client import NO_TELEMETRY, TAG, connect, database_uri
from atlasbench.tracking.layout import REPORT
from atlasbench.tracking.standings import Standings

_HOST = "127.0.0.1"
# MLflow orders columns by name, so any before `dice` would push it out of sight.
_SHOWN = ("dice", "hd95_mm", "nsd", "seconds")


def ranked_links(home: Home, server: str) -> dict[str, str]:
    """For each board, a link to its complete runs in order of Dice."""
    client, links = connect(home), {}
    for row in Standings(client).table.drop_duplicates(["dataset", "board"]).itertuples():
        conditions = {"board": row.board, "current": "true", "status": "complete"}
        view = {
            "searchFilter": " AND ".join(f"tags.`{TAG}{k}` = '{v}'" for k, v in conditions.items()),
            "orderByKey": "metrics.`dice`",
            "orderByAsc": False,
            "selectedColumns": [f"metrics.`{metric}`" for metric in _SHOWN],
        }
        experiment = client.get_run(row.run_id).info.experiment_id
        # A link alone can sort and filter, but only a saved view chooses the columns.
        client.set_experiment_tag(
            experiment, f"mlflow.sharedViewState.{row.board}", json.dumps(view)
        )
        query = f"workflowType=machine_learning&viewStateShareKey={row.board}"
        address = f"{server.rstrip('/')}/#/experiments/{experiment}/runs"
        links[f"{row.dataset}, board {row.board}"] = f"{address}?{query}"
    return links


def report_links(home: Home, server: str) -> dict[str, str]:
    """For each board that has one, a link to its report, under the titles of `ranked_links`."""
    return {
        f"{tags[TAG + 'dataset']}, board {tags[TAG + 'board']}": (
            f"{server.rstrip('/')}/#/experiments/{run.info.experiment_id}/runs/{run_id}"
            f"/artifacts/{REPORT}/report.html"
        )
        for run_id, run in Standings(connect(home)).runs.items()
        for tags in [run.data.tags]
        if TAG + REPORT in tags
    }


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


def serve(home: Home, port: int) -> NoReturn:
    """Become the MLflow server, so that a signal to this process stops it. It logs to the home."""
    home.create()
    with (home.logs / "ui.log").open("a") as log:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            os.dup2(log.fileno(), stream.fileno())
    command = [
        *(sys.executable, "-m", "mlflow", "server", "--backend-store-uri", database_uri(home)),
        *("--default-artifact-root", home.artifacts.as_uri(), "--no-serve-artifacts"),
        *("--host", _HOST, "--port", str(port), "--workers", "1"),
    ]
    quiet = NO_TELEMETRY | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    os.execve(sys.executable, command, os.environ | quiet)
