"""What `doctor` asks of a cluster's nodes."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from atlasbench.cluster.connect.remote import require_shared_store
from atlasbench.cluster.schedule.autoscaler import present_capacity
from atlasbench.cluster.trial_step import take_a_step
from atlasbench.errors import WorkError, describe
from atlasbench.io.versions import library_versions
from atlasbench.store import Store

_SECONDS_TO_ANSWER = 45

Finding = tuple[str, str, str]
"""What was checked; `ok`, `warning` or `failed`; and what was found."""


def examine(store: Store | None) -> Iterator[Finding]:
    capacity, deadline = present_capacity(), time.monotonic() + _SECONDS_TO_ANSWER
    nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    growth = f", and autoscaler v{capacity.autoscaler}" if capacity.may_grow else ""
    yield "cluster", "ok" if nodes or growth else "failed", f"{capacity}{growth}"
    if not nodes:
        yield "nodes", "warning", "no node with CPUs is running, so none was checked"
        return
    kinds = {"CPU": nodes[0]} | {_gpu_kind(n): n for n in nodes if n["Resources"].get("GPU")}
    steps = {kind: _on(node, take_a_step, kind != "CPU") for kind, node in kinds.items()}
    versions = {_name(node): _on(node, library_versions) for node in nodes}
    yield _finding("versions", lambda: _same_versions(versions, deadline))
    if store:
        yield _finding("storage on the nodes", lambda: _seen_by_all(store, len(nodes)))
    for kind, step in steps.items():
        yield _finding(f"a step on {kind}", lambda: _answer(step, deadline))  # noqa: B023


def _finding(check: str, look: Callable[[], str]) -> Finding:
    try:
        return check, "ok", look()
    except ray.exceptions.GetTimeoutError:
        return check, "warning", f"no answer in {_SECONDS_TO_ANSWER} s: the node may be busy"
    except Exception as error:
        return check, "failed", describe(error)


def _on(node: Mapping[str, Any], function: Callable[..., Any], *on_gpu: bool) -> Any:
    """It reserves no CPU, so that a busy cluster answers too."""
    there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
    task: Any = ray.remote(num_cpus=0, num_gpus=sum(on_gpu), max_calls=sum(on_gpu), max_retries=0)
    return task(function).options(scheduling_strategy=there).remote(*on_gpu)


def _answer(reference: Any, deadline: float) -> Any:
    try:
        return ray.get(reference, timeout=max(0, deadline - time.monotonic()))
    except ray.exceptions.GetTimeoutError:
        # Only then: cancelling a task just as it ends can crash Ray's driver.
        ray.cancel(reference)
        raise


def _same_versions(asked: Mapping[str, Any], deadline: float) -> str:
    own, others = library_versions(), defaultdict[str, list[str]](list)
    for node, reference in asked.items():
        for name, version in _answer(reference, deadline).items():
            # A CPU build and a CUDA build of one release may share a cluster.
            if version.partition("+")[0] != own.get(name, "").partition("+")[0]:
                others[f"{name} {version}, not {own.get(name)},"].append(node)
    if others:
        raise WorkError("; ".join(f"{what} on {', '.join(on)}" for what, on in others.items()))
    shown = ", ".join(f"{name} {own[name]}" for name in ("atlasbench", "python", "ray", "torch"))
    return f"{shown}, on {len(asked)} of {len(asked)} nodes"


def _seen_by_all(store: Store, nodes: int) -> str:
    require_shared_store(store)
    return f"{nodes} of {nodes} read what this machine writes"


def _gpu_kind(node: Mapping[str, Any]) -> str:
    kinds = (name.partition(":")[2] for name in node["Resources"] if "accelerator_type:" in name)
    return f"GPU {next(kinds, '')}".strip()


def _name(node: Mapping[str, Any]) -> str:
    return f"{node['NodeManagerHostname']} ({node['NodeID'][:8]})"
