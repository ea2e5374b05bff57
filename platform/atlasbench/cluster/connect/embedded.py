"""A Ray instance on this machine that contacts no other. `docs/privacy.md` has the reasons."""

import logging
import os
import secrets
import signal
import site
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from atlasbench.cluster.connect.orphan_cleanup import orphans_cleaned_up
from atlasbench_registry.threads import thread_count

# Ray reads its token once in a process, so every instance that we start shares one.
_TOKEN = secrets.token_hex(32)
_NOWHERE = "http://127.0.0.1:9"

LOOPBACK_SETTINGS = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": _NOWHERE,
    "RAY_AUTH_MODE": "token",
}
TRAIN_SETTINGS = {
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
    "RAY_TRAIN_METRICS_ENABLED": "0",
    # Its demand must stand for as long as an autoscaler takes to start a node.
    "RAY_TRAIN_WORKER_GROUP_START_TIMEOUT_S": "1800",
}
# A job that reserves more CPUs raises PyTorch's and our kernels' threads itself.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"), "1"
)


@contextmanager
def embedded_ray(**resources: Any) -> Iterator[None]:
    """Start Ray, and stop it afterwards. If this program is already connected, use that.

    `resources` are arguments of `ray.init` that replace the machine's own.
    """
    token = os.environ.get("RAY_AUTH_TOKEN", _TOKEN)
    with environment(LOOPBACK_SETTINGS | TRAIN_SETTINGS | {"RAY_AUTH_TOKEN": token}):
        import ray
        from ray._private import ray_constants

        if ray.is_initialized():
            yield
            return
        # Ray has already read the variable if the program imported it before us.
        ray_constants.ENABLE_RAY_CLUSTER = False
        real_home, resources = str(Path.home()), {"num_cpus": _usable_cpus(), **resources}
        with tempfile.TemporaryDirectory(prefix="atlasbench-ray-") as private_home:
            # Without this file in its HOME, a Ray head asks cloud metadata services where it runs.
            Path(private_home, "ray_bootstrap_config.yaml").write_text("{}\n")
            private = {"HOME": private_home, "PYTHONUSERBASE": site.getuserbase()}
            # Or else Ray Train asks about its actors at the cluster that this machine last joined.
            private["RAY_API_SERVER_ADDRESS"] = _NOWHERE
            try:
                with environment(private | ONE_THREAD):
                    ray.init(
                        address="local",
                        include_dashboard=False,
                        logging_level=logging.INFO,
                        runtime_env={"env_vars": {"HOME": real_home}},
                        **resources,
                    )
                end_quietly_on_sigterm()
                with orphans_cleaned_up(_started_by_ray()):
                    yield
            finally:
                ray.shutdown()


def end_quietly_on_sigterm() -> None:
    """Replace the handler of `ray.init`, whose stack dump makes a `kill` look like a crash."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


def _started_by_ray() -> list[psutil.Process]:
    from ray._private.worker import global_worker

    assert global_worker.node
    started = global_worker.node.all_processes.values()
    parents = [
        psutil.Process(each.process.pid)
        for kind in started
        for each in kind
        if each.process.poll() is None
    ]
    return [child for parent in parents for child in parent.children()]


def _usable_cpus() -> int:
    """Ray heeds a container's quota, and `thread_count` a batch scheduler's CPU affinity."""
    from ray._private.utils import get_num_cpus

    return max(1, min(thread_count(), int(get_num_cpus())))


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
