"""Real servers on loopback, each a process that is ended by its id."""

import hashlib
import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.request import Request, urlopen

import psutil

from atlasbench.cluster.connect.embedded import LOOPBACK_SETTINGS
from atlasbench.tracking.client import NO_TELEMETRY

AWS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_EC2_METADATA_DISABLED": "true",
}
_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
_OF_ONE_HOP = ("expect", "transfer-encoding", "content-length")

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


class BusyS3(ThreadingHTTPServer):
    """Stands before an S3 server. It delays each request, and says `SlowDown` while `is_busy`."""

    daemon_threads, request_queue_size = True, 128

    def __init__(self, storage, delays):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.behind = re.search(r"127\.0\.0\.1:\d+", storage)[0]
        self.storage = storage.replace(self.behind, f"127.0.0.1:{self.server_port}")
        self.delays, self.is_busy = delays, lambda method, path: False
        self.requests, self.refused = [], 0


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def relay(self):
        server, body = self.server, self._body()
        server.requests.append((self.command, self.path))
        time.sleep(random.uniform(*server.delays))
        if server.is_busy(self.command, self.path):
            server.refused += 1
            status, content = 503, b"<Error><Code>SlowDown</Code></Error>"
            headers = {"Content-Length": len(content)}
        else:
            sent = {k: v for k, v in self.headers.items() if k.lower() not in _OF_ONE_HOP}
            with closing(HTTPConnection(server.behind)) as connection:
                connection.request(self.command, self.path, body, sent)
                answer = connection.getresponse()
                status, headers, content = answer.status, dict(answer.headers), answer.read()
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def _body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers["Content-Length"] or 0))
        chunks = []
        while not chunks or chunks[-1]:
            chunks.append(self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2])
        return b"".join(chunks)


@contextmanager
def busy_s3(delays=(0, 0)):
    with s3_server() as storage, BusyS3(storage, delays) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def mlflow_server(folder, port, *artifacts, variables=()):
    with started(
        *("-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1),
        *("--backend-store-uri", f"sqlite:///{folder}/mlflow.db"),
        *(artifacts or ("--artifacts-destination", folder / "artifacts")),
        variables=NO_TELEMETRY | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | dict(variables),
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
    with started(
        *("-c", _CLUSTER, port, free_port()),
        variables=variables | {"HOME": str(folder), "PATH": _PATH},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield TwoNodes(process, f"http://127.0.0.1:{port}", variables)


@contextmanager
def autoscaling_cluster(folder, groups, version=2):
    """Ray's own autoscaler, with local processes for nodes. Yields its URL, address and variables.

    `groups` has the resources of each kind of node, of which there may be one.
    """
    port, dashboard, head = free_port(), free_port(), "f" * 51 + "00000"
    small = {"object_store_memory": 10**8}
    kinds = {
        name: {"resources": own | small, "node_config": {}, "max_workers": int(name in groups)}
        for name, own in (groups | {"ray.head.default": {"CPU": 0}}).items()
    }
    # Named by its class: the type `fake_multinode` reads a file that Ray's wheel lacks.
    fake = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
    provider = {"type": "external", "module": fake}
    provider |= {"gcs_address": f"127.0.0.1:{port}", "head_node_id": head}
    provider |= {"use_node_id_as_ip": True, "launch_multiple": True}
    provider |= {"disable_node_updaters": True, "disable_launch_config_check": True}
    config = {"cluster_name": "test", "provider": provider, "available_node_types": kinds}
    config |= {"head_node_type": "ray.head.default", "max_workers": len(groups)}
    config |= {"idle_timeout_minutes": 0.25, "upscaling_speed": 1, "auth": {}, "docker": {}}
    config |= {"file_mounts": {}, "cluster_synced_files": []}
    stages = "initialization setup head_setup worker_setup head_start_ray worker_start_ray"
    config |= {f"{stage}_commands": [] for stage in stages.split()}
    (folder / "cluster.json").write_text(json.dumps(config))
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    variables = LOOPBACK_SETTINGS | AWS | {"RAY_AUTH_TOKEN": os.urandom(32).hex()}
    own = {"HOME": str(folder), "PATH": _PATH, "RAY_FAKE_CLUSTER": "1"}
    own |= {"AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_enable_autoscaler_v2": str(version - 1)}
    own |= {"RAY_CLOUD_INSTANCE_ID": head, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": head}
    with (
        (folder / "ray.log").open("w") as log,
        started(
            *("-m", "ray.scripts.scripts", "start", "--head", "--block", "--num-cpus", 0),
            *("--port", port, "--dashboard-port", dashboard, "--object-store-memory", 10**8),
            *("--dashboard-agent-listen-port", free_port()),
            *("--ray-client-server-port", free_port()),
            *("--autoscaling-config", folder / "cluster.json"),
            variables=variables | own,
            stdout=log,
            stderr=log,
        ) as process,
    ):
        until(lambda: "Ray runtime started" in (folder / "ray.log").read_text())

        def nodes():
            """The resources of those that the autoscaler has started."""
            assert is_running(process), (folder / "ray.log").read_text()
            raylets = (each for each in process.children(recursive=True) if is_running(each))
            found = []
            for raylet in raylets:
                with suppress(psutil.NoSuchProcess):
                    found += re.findall(r"static_resource_list=(\S+)", " ".join(raylet.cmdline()))
            return [each for each in found if "node:__internal_head__" not in each]

        yield SimpleNamespace(
            url=f"http://127.0.0.1:{dashboard}",
            address=f"127.0.0.1:{port}",
            variables=variables,
            nodes=nodes,
        )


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
