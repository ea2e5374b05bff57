"""What a Ray worker does with its jobs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import ray

from atlasbench.cluster.connect.remote import not_seen
from atlasbench.cluster.schedule.capacity import Placement
from atlasbench.cluster.schedule.leftovers import clear_leftovers
from atlasbench.errors import StorageError
from atlasbench.stages.job import Job, Worker, peak_memory_mb
from atlasbench.stages.programs.run import RunProgram
from atlasbench.store import Store
from atlasbench.store.facts import JobFacts
from atlasbench.store.storage import is_uri
from atlasbench.training.channel import Progress, TrainingStoppedError


def start_task(jobs: Sequence[Job], store: Store, placement: Placement) -> Any:
    """The task's result is its peak memory with that of any program it ran, in bytes."""
    return with_resources(_task, placement).remote(
        jobs, Worker(store, placement.cpus, placement.gpu > 0)
    )


@lru_cache(maxsize=256)
def with_resources(function: Any, placement: Placement, *, ends_its_process: bool = False) -> Any:
    """A process that had a GPU ends with its task: CUDA would keep that GPU, and its memory.

    The default strategy, because a task would otherwise be confined to its Tune trial's resources.
    """
    memory: dict[str, Any] = {"memory": placement.memory} if placement.memory else {}
    return ray.remote(
        num_cpus=placement.cpus,
        num_gpus=float(placement.gpu),
        max_calls=int(ends_its_process or placement.gpu > 0),
        max_retries=0,
        scheduling_strategy="DEFAULT",
        **memory,
    )(function)


def on_this_node(worker: Worker) -> Worker:
    storage = worker.store.storage
    storage.assume_reachable()
    if not (is_uri(storage.location) or Path(storage.location).is_dir()):
        raise StorageError(not_seen(ray.util.get_node_ip_address(), worker.store))
    return replace(worker, node=ray.get_runtime_context().get_node_id()[:8])


def perform_training(job: Job, worker: Worker) -> None:
    """What each worker of a training does."""
    if worker.channel and worker.rank == 0:
        worker.channel.report(Progress())
    clear_leftovers(job)
    with suppress(TrainingStoppedError):
        job.perform(on_this_node(worker))


def _task(jobs: Sequence[Job], worker: Worker) -> int:
    peak = 0.0
    for job in jobs:
        clear_leftovers(job)
        job.perform(on_this_node(worker))
        program = worker.store.facts(job.key, JobFacts) if isinstance(job, RunProgram) else None
        peak = max(peak, peak_memory_mb() + (program["peak_memory_mb"] if program else 0))
    return int(peak * 2**20)
