"""Joins a running cluster, whose nodes may share nothing but the store."""

import logging
import socket
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from atlasbench.cluster.connect.embedded import (
    ONE_THREAD,
    TRAIN_SETTINGS,
    end_quietly_on_sigterm,
    environment,
)
from atlasbench.cluster.connect.plugin_code import copy_plugin_code
from atlasbench.errors import InputError, describe
from atlasbench.store import Entry, Store
from atlasbench_registry import Method

WORKER_SETTINGS = ONE_THREAD | TRAIN_SETTINGS


def require_head(address: str) -> None:
    """Ray itself would retry a wrong address for minutes."""
    if "://" in address:
        raise InputError(
            f"--address {address}: give HOST:PORT of Ray's head, or auto, on a node of the "
            "cluster. From another machine, use `atlasbench submit`."
        )
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise InputError(f"--address {address} is neither HOST:PORT nor auto.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        raise InputError(
            f"no Ray head answers at {address} ({error.strerror or error}). Check --address."
        ) from error


@contextmanager
def joined_ray(address: str, methods: Iterable[type[Method]] | None) -> Iterator[None]:
    """Ship the code of `methods`. A submitted job passes None: it came with its environment.

    A job's log is for its submitter to read, so the workers' chatter stays in Ray's own logs.
    """
    with environment(TRAIN_SETTINGS), tempfile.TemporaryDirectory() as folder:
        import ray

        shipped: dict[str, object] = {}
        if methods is not None:
            shipped["env_vars"] = WORKER_SETTINGS
            if copy_plugin_code(methods, Path(folder)):
                shipped["working_dir"] = folder
        try:
            ray.init(
                address,
                runtime_env=shipped or None,
                logging_level=logging.WARNING,
                log_to_driver=methods is not None,
            )
        except Exception as error:
            raise InputError(
                f"cannot join the cluster at {address}: {describe(error)} "
                "Run this on one of its nodes, with its token in RAY_AUTH_TOKEN."
            ) from error
        try:
            end_quietly_on_sigterm()
            yield
        finally:
            ray.shutdown()


def require_shared_store(store: Store) -> None:
    """On the nodes that are up. One that joins later is checked by its first task."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    key, look = f"progress/{uuid.uuid4().hex}", ray.remote(num_cpus=0, max_retries=0)(Store.has)
    store.put(key, Entry())
    try:
        answers = {
            look.options(scheduling_strategy=there).remote(store, key): node["NodeManagerAddress"]
            for node in ray.nodes()
            if node["Alive"] and node["Resources"].get("CPU")
            for there in [NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)]
        }
        for answer, node in answers.items():
            try:
                seen = ray.get(answer)
            except ray.exceptions.RayTaskError as error:
                raise InputError(f"the node {node} cannot work: {describe(error)}") from error
            except ray.exceptions.RayError:
                continue  # The node has left.
            if not seen:
                raise InputError(not_seen(node, store))
    finally:
        store.remove(key)


def not_seen(node: str, store: Store) -> str:
    return (
        f"the node {node} does not see the storage {store.storage}. Set --storage to an S3 URI, "
        "or to a path that is mounted on every node."
    )
