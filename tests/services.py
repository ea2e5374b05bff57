"""Real servers on loopback, each a process that is ended by its id."""

import hashlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import Request, urlopen

import psutil

from atlasbench.cluster.embedded import LOOPBACK_SETTINGS
from atlasbench.tracking.client import NO_TELEMETRY

AWS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_EC2_METADATA_DISABLED": "true",
}

# It adds or removes its second node for each line that it reads.
_CLUSTER = """
import json, sys
from ray.cluster_utils import Cluster
cluster = Cluster(True, head_node_args={"num_cpus": 1, "dashboard_port": int(sys.argv[1]),
    "dashboard_agent_listen_port": int(sys.argv[2]), "include_dashboard": True})
second = cluster.add_node(num_cpus=1)
print(json.dumps(cluster.address), flush=True)
for line in sys.stdin:
    if line.strip() == "remove":
        cluster.remove_node(second, allow_graceful=False)
    else:
        second = cluster.add_node(**json.loads(line))
    print("null", flush=True)
cluster.shutdown()
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def answers(url, method="GET"):
    with suppress(OSError), urlopen(Request(url, method=method), timeout=5):
        return True


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


@contextmanager
def started(*arguments, variables=(), **options):
    environment = os.environ | dict(variables)
    process = psutil.Popen([sys.executable, *map(str, arguments)], env=environment, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            for each in family:
                with suppress(psutil.NoSuchProcess):
                    each.send_signal(signal.SIGKILL)
        process.communicate()


@contextmanager
def s3_server():
    """Yields the URI of a folder in a new bucket."""
    port, quiet = free_port(), subprocess.DEVNULL
    with started("-m", "moto.server", "-H", "127.0.0.1", "-p", port, stdout=quiet, stderr=quiet):
        until(lambda: answers(f"http://127.0.0.1:{port}/bucket", "PUT"))
        yield f"s3://bucket/store?endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"


@contextmanager
def mlflow_server(folder, port):
    with started(
        *("-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1),
        *("--backend-store-uri", f"sqlite:///{folder}/mlflow.db"),
        *("--artifacts-destination", folder / "artifacts"),
        variables=NO_TELEMETRY | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ):
        until(lambda: answers(f"http://127.0.0.1:{port}/health"))
        yield f"http://127.0.0.1:{port}"


class TwoNodes:
    """`variables` are what a client needs to reach the cluster."""

    def __init__(self, process, url, variables):
        self.process, self.url, self.variables = process, url, variables
        self.address = json.loads(process.stdout.readline())

    def remove_node(self):
        self._order("remove")

    def add_node(self, **resources):
        self._order(json.dumps(resources))

    def _order(self, line):
        print(line, file=self.process.stdin, flush=True)
        assert self.process.stdout.readline() == "null\n"


@contextmanager
def two_nodes(folder):
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    port, variables = (
        free_port(),
        LOOPBACK_SETTINGS | AWS | {"RAY_AUTH_TOKEN": os.urandom(32).hex()},
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with started(
        *("-c", _CLUSTER, port, free_port()),
        variables=variables | {"HOME": str(folder), "PATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield TwoNodes(process, f"http://127.0.0.1:{port}", variables)


@contextmanager
def atlasbench(*arguments, variables=()):
    """The command line, in a process group of its own, as a terminal would start it."""
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with started(
        "-m", "atlasbench", *arguments, variables=variables, start_new_session=True, **piped
    ) as process:
        yield process


def ended(*arguments, variables=()):
    """Its exit code, stdout and stderr."""
    with atlasbench(*arguments, variables=variables) as process:
        out, err = process.communicate(timeout=400)
        return process.returncode, out, err


@contextmanager
def task04_mirror(folder):
    """Yields the URL and the MD5 of an archive that is laid out as Task04's."""
    (folder / "Task04_Hippocampus").mkdir()
    (folder / "Task04_Hippocampus/dataset.json").write_text("{}")
    archive = Path(shutil.make_archive(folder / "mirror", "tar", folder, "Task04_Hippocampus"))
    port, quiet = free_port(), subprocess.DEVNULL
    url = f"http://127.0.0.1:{port}/{archive.name}"
    with started(
        "-m", "http.server", port, "-b", "127.0.0.1", cwd=folder, stdout=quiet, stderr=quiet
    ):
        until(lambda: answers(url))
        yield url, hashlib.md5(archive.read_bytes()).hexdigest()
