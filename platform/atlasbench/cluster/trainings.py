"""A running training, and the kind that has one worker."""

import time
from concurrent import futures
from contextlib import suppress
from dataclasses import replace
from typing import Any

import ray

from atlasbench.cluster.capacity import Placement
from atlasbench.stages.job import Worker
from atlasbench.stages.train import Train
from atlasbench.store import Store
from atlasbench.store.facts import ProgressFacts
from atlasbench.training.channel import TrainingChannel, TrainingStoppedError

_USUAL_SECONDS_TO_START = 30
_SECONDS_TO_STOP = 300


class Training:
    """One attempt at a training, as the driver sees it."""

    def __init__(self, store: Store, placement: Placement) -> None:
        self.placement = placement
        self.finished: futures.Future[None] = futures.Future()
        self._channel = TrainingChannel(store)
        self._asked_at, self._started = time.monotonic(), False
        self._worker = Worker(store, placement.cpus, placement.gpu, channel=self._channel)

    def progress(self) -> ProgressFacts | None:
        latest = self._channel.latest()
        self._started |= bool(latest)
        return latest

    @property
    def is_crowded_out(self) -> bool:
        """Small tasks take each CPU as it becomes free, unless they are held back."""
        return not self._started and time.monotonic() - self._asked_at > _USUAL_SECONDS_TO_START

    def stop(self, *, wait: bool) -> None:
        self._channel.stop()
        self.withdraw()
        futures.wait([self.finished], _SECONDS_TO_STOP if wait else 0)

    def withdraw(self) -> None:
        """End it if it still waits for resources, and would otherwise wait for ever."""

    def found_no_room(self, cause: BaseException | None) -> bool:
        return False

    def _end(self, error: BaseException | None) -> None:
        try:
            self._channel.close()
        except Exception as failure:
            error = error or failure
        if error:
            self.finished.set_exception(error)
        else:
            self.finished.set_result(None)


class LoneTraining(Training):
    """A plain Ray task. Ray Train would start several processes, with nothing to coordinate."""

    def __init__(self, job: Train, store: Store, placement: Placement) -> None:
        super().__init__(store, placement)
        task = _on_gpu if placement.gpu else _on_cpu
        self._reference: Any = task.options(num_cpus=placement.cpus).remote(job, self._worker)
        self._reference.future().add_done_callback(lambda done: self._end(done.exception()))

    def withdraw(self) -> None:
        if not self._started and not self.progress():
            ray.cancel(self._reference)


def perform_training(job: Train, worker: Worker) -> None:
    """What each worker of a training does."""
    if worker.channel and worker.rank == 0:
        worker.channel.report(0)
    with suppress(TrainingStoppedError):
        job.perform(replace(worker, node=ray.get_runtime_context().get_node_id()[:8]))


# The default strategy, because a task would otherwise be confined to its Tune trial's resources.
_options: dict[str, Any] = {"max_retries": 0, "scheduling_strategy": "DEFAULT"}
_on_cpu = ray.remote(max_calls=0, **_options)(perform_training)
# Its process then ends, which gives the GPU's memory back.
_on_gpu = ray.remote(num_gpus=1, max_calls=1, **_options)(perform_training)
