"""Launches a training of several workers with Ray Train."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import ray.train
from ray.train.backend import Backend, BackendConfig
from ray.train.v2._internal import exceptions as internal
from ray.train.v2.api import exceptions
from ray.train.v2.api.config import FailureConfig
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from atlasbench.cluster.schedule.capacity import Placement
from atlasbench.cluster.schedule.losses import NoRoomError, WorkerLostError
from atlasbench.cluster.schedule.tasks import perform_training
from atlasbench.errors import describe, is_broken_link, root_cause
from atlasbench.store.patience import SECONDS_OF_PATIENCE

# The other ranks wait while rank 0 writes a checkpoint, and retries each of its requests.
SECONDS_TO_MEET = 6 * SECONDS_OF_PATIENCE

_LOST = (
    internal.WorkerHealthCheckTimeoutError,
    internal.WorkerHealthCheckFailedError,
    internal.WorkerGroupStartupFailedError,
    exceptions.HealthCheckError,
    exceptions.NCCLHangError,
    exceptions.PreemptionError,
)


def train_group(pickled: bytes, name: str, placement: Placement) -> None:
    """`pickled` holds the job and its `Worker`."""
    # Checkpoints live in the store, so Ray Train's own folder is only scratch.
    with tempfile.TemporaryDirectory(prefix="atlasbench-train-") as scratch:
        try:
            _trainer(pickled, name, placement, scratch).fit()
        except Exception as error:
            raise in_our_terms(error) from error


def in_our_terms(error: BaseException) -> BaseException:
    cause = root_cause(error)
    if isinstance(cause, internal.WorkerGroupStartupTimeoutError):
        return NoRoomError(describe(cause))
    if isinstance(cause, _LOST) or is_broken_link(cause):
        return WorkerLostError(describe(cause))
    return cause


def _trainer(pickled: bytes, name: str, placement: Placement, scratch: str) -> DataParallelTrainer:
    backend: BackendConfig
    if _is_on_loopback():
        backend, meeting_place = _OneMachine(), Path(scratch, "process-group")
    else:
        from ray.train.torch import TorchConfig

        backend, meeting_place = TorchConfig(timeout_s=SECONDS_TO_MEET), None
    # The dispatcher retries, on the nodes that are left and not after a method's error.
    failures: Any = FailureConfig(controller_failure_limit=0, max_preemption_failures=0)
    memory = {"memory": placement.memory} if placement.memory else {}
    return DataParallelTrainer(
        lambda: _perform(pickled, meeting_place),
        backend_config=backend,
        scaling_config=ray.train.ScalingConfig(
            num_workers=placement.workers,
            use_gpu=placement.gpu > 0,
            resources_per_worker={"CPU": placement.cpus, **memory},
        ),
        run_config=ray.train.RunConfig(
            name=name.replace("/", "-"), storage_path=scratch, failure_config=failures
        ),
    )


class _SharedGpus(Backend):
    share_cuda_visible_devices = True


class _OneMachine(BackendConfig):
    """In place of `TorchConfig`, whose process group listens on every interface."""

    @property
    def backend_cls(self) -> type[Backend]:
        return _SharedGpus


def _is_on_loopback() -> bool:
    return all(node["NodeManagerAddress"].startswith("127.") for node in ray.nodes())


@contextmanager
def _process_group_on_loopback(meeting_place: Path, gpu: bool) -> Iterator[None]:
    import torch
    from ray.train.torch import get_device

    context, cuda = ray.train.get_context(), gpu and torch.cuda.is_available()
    os.environ.update(GLOO_SOCKET_IFNAME="lo", NCCL_SOCKET_IFNAME="lo")
    if cuda:
        torch.cuda.set_device(get_device())
    torch.distributed.init_process_group(
        "nccl" if cuda else "gloo",
        init_method=meeting_place.as_uri(),
        rank=context.get_world_rank(),
        world_size=context.get_world_size(),
        timeout=timedelta(seconds=SECONDS_TO_MEET),
    )
    yield
    torch.distributed.destroy_process_group()


def _perform(pickled: bytes, meeting_place: Path | None) -> None:
    job, worker = ray.cloudpickle.loads(pickled)
    rank = ray.train.get_context().get_world_rank()
    group = meeting_place and _process_group_on_loopback(meeting_place, worker.gpu)
    with group or nullcontext():
        perform_training(job, replace(worker, report=ray.train.report, rank=rank))
