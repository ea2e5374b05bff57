"""Launches a training of several workers with Ray Train."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import ray.train
from ray.train.backend import Backend, BackendConfig
from ray.train.v2._internal import exceptions
from ray.train.v2.api.config import FailureConfig
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from atlasbench.cluster.capacity import Placement
from atlasbench.cluster.trainings import Training, perform_training
from atlasbench.stages.job import Worker
from atlasbench.stages.train import Train
from atlasbench.store import Store


class GroupTraining(Training):
    """A Ray Train training.

    It runs on a thread: on the main one, Ray Train would take Ctrl-C and exit with 0.
    """

    def __init__(self, job: Train, store: Store, placement: Placement) -> None:
        super().__init__(store, placement)
        threading.Thread(target=self._fit, args=(job,), daemon=True).start()

    def found_no_room(self, cause: BaseException | None) -> bool:
        return isinstance(cause, exceptions.WorkerGroupStartupTimeoutError)

    def _fit(self, job: Train) -> None:
        try:
            # Checkpoints live in the store, so Ray Train's own folder is only scratch.
            with tempfile.TemporaryDirectory(prefix="atlasbench-train-") as scratch:
                self._trainer(job, self._worker, scratch).fit()
        except BaseException as error:
            self._end(error)
        else:
            self._end(None)

    def _trainer(self, job: Train, worker: Worker, scratch: str) -> DataParallelTrainer:
        backend: BackendConfig
        if _is_on_loopback():
            backend, meeting_place = _OneMachine(), Path(scratch, "process-group")
        else:
            from ray.train.torch import TorchConfig

            backend, meeting_place = TorchConfig(), None
        # As bytes, so that Ray Train's controller passes the job on without importing PyTorch.
        pickled = ray.cloudpickle.dumps((job, worker))
        # The dispatcher retries, on the nodes that are left and not after a method's error.
        failures: Any = FailureConfig(controller_failure_limit=0)
        return DataParallelTrainer(
            lambda: _perform(pickled, meeting_place),
            backend_config=backend,
            scaling_config=ray.train.ScalingConfig(
                num_workers=self.placement.workers,
                use_gpu=worker.gpu,
                resources_per_worker={"CPU": worker.cpus},
            ),
            run_config=ray.train.RunConfig(
                name=job.key.replace("/", "-"),
                storage_path=scratch,
                failure_config=failures,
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
    )
    yield
    torch.distributed.destroy_process_group()


def _perform(pickled: bytes, meeting_place: Path | None) -> None:
    job, worker = ray.cloudpickle.loads(pickled)
    rank = ray.train.get_context().get_world_rank()
    group = meeting_place and _process_group_on_loopback(meeting_place, worker.gpu)
    with group or nullcontext():
        perform_training(job, replace(worker, report=ray.train.report, rank=rank))
