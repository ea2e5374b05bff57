"""Decides what runs on Ray when: each job once, bounded in number, and again if its worker dies."""

import logging
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import ray
from ray import exceptions

from atlasbench.cluster.capacity import Capacity, Placement, potential_capacity, present_capacity
from atlasbench.cluster.requests import Request, Work
from atlasbench.cluster.trainings import LoneTraining, Training
from atlasbench.errors import InputError, StorageError, WorkError, root_cause
from atlasbench.io.progress import Display
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.register import Registration
from atlasbench.stages.train import Train
from atlasbench.store import Store

_LOG = logging.getLogger(__name__)

_ATTEMPTS = 3
_MOST_IN_FLIGHT = 2000
_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_BETWEEN_SURVEYS = 5
_LOST = (
    exceptions.WorkerCrashedError,
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.OutOfMemoryError,
    exceptions.RayActorError,
    exceptions.TaskCancelledError,
)


class Dispatcher:
    """Starts, watches and retries the Ray tasks and trainings of all lanes.

    All methods run on one thread. Other threads reach it through `post`.
    """

    def __init__(
        self,
        store: Store,
        display: Display,
        post: Callable[[Callable[[], None]], None],
        *,
        register_on_gpus: bool,
    ) -> None:
        self._store, self._display, self._post = store, display, post
        self._register_on_gpus = register_on_gpus
        self._requests: list[Request] = []
        self._work: dict[str, Work] = {}
        self._finished: set[str] = set()
        self._tasks: dict[Work, tuple[Any, Placement]] = {}
        self._trainings: dict[Work, Training] = {}
        self._looked_at = 0.0
        self._survey()

    def add(self, request: Request) -> None:
        self._requests.append(request)
        for job in request.jobs:
            # Another lane may have finished it since this one looked in the store.
            if job.key in self._finished and self._store.has(job.key):
                request.end(job, None)
            else:
                work = self._work.setdefault(job.key, Work(job))
                work.requests.append(request)
                request.queue.append(work)

    def dispatch(self, between_requests: Collection[int]) -> None:
        """Start what fits. `between_requests` are the lanes that are about to ask for more."""
        if time.monotonic() - self._looked_at > _SECONDS_BETWEEN_LOOKS:
            self._look_at_trainings()
        if time.monotonic() - self._surveyed_at > _SECONDS_BETWEEN_SURVEYS:
            self._survey()
        self._requests = sorted(
            (request for request in self._requests if not request.done.is_set()),
            key=lambda request: request.lane,
        )
        self._start_trainings(min(between_requests, default=None))
        if not any(training.is_crowded_out for training in self._trainings.values()):
            self._start_tasks()

    def cancel(self, *, wait: bool) -> None:
        """With `wait`, trainings have saved a checkpoint and freed their resources on return."""
        for reference, _ in self._tasks.values():
            ray.cancel(reference)
        for training in self._trainings.values():
            with suppress(StorageError):
                training.stop(wait=wait)
        for request in self._requests:
            if request.bar:
                request.bar.close()

    def _survey(self) -> None:
        self._present, self._surveyed_at = present_capacity(), time.monotonic()
        self.capacity = potential_capacity(self._present)
        for reference, placement in self._tasks.values():
            # Ray would keep it pending for ever, after the last node that could run it left.
            if not self.capacity.holds(placement):
                ray.cancel(reference)
        for training in self._trainings.values():
            if not self.capacity.holds(training.placement):
                training.withdraw()

    def _left_by_trainings(self, *more: Placement) -> Capacity | None:
        return self.capacity.after([*(t.placement for t in self._trainings.values()), *more])

    def _start_trainings(self, first_between_requests: int | None) -> None:
        """A training must leave room for the tasks of earlier lanes, so that those finish first."""
        cpus_to_leave = gpus_to_leave = 0
        for request in self._requests:
            job = request.jobs[0]
            if first_between_requests is not None and first_between_requests < request.lane:
                return
            if not (isinstance(job, Train) and job.is_network):
                cpus_to_leave, gpus_to_leave = 1, max(gpus_to_leave, self._takes_gpu(job))
            elif work := request.next_waiting():
                try:
                    placement = self.capacity.place(job.spec)
                except InputError as error:
                    self._end(work, error)
                    continue
                left = self._left_by_trainings(placement)
                if left and left.cpus >= cpus_to_leave and left.gpus >= gpus_to_leave:
                    self._start_training(work, job, placement)

    def _start_training(self, work: Work, job: Train, placement: Placement) -> None:
        if not self._present.holds(placement):
            self._display.say(f"{job} waits for the autoscaler: the cluster has {self._present}")
        self._begin(work, work.requests[0])
        training: Training
        if placement.workers == 1:
            training = LoneTraining(job, self._store, placement)
        else:
            from atlasbench.cluster.trainer import GroupTraining

            training = GroupTraining(job, self._store, placement)
        self._trainings[work] = training
        training.finished.add_done_callback(partial(self._report, work))

    def _look_at_trainings(self) -> None:
        self._looked_at = time.monotonic()
        for work, training in self._trainings.items():
            if not (latest := training.progress()):
                continue
            for request in work.requests:
                if request.bar:
                    request.bar.show(min(latest["progress"], 0.99))
                if request.on_scores:
                    request.on_scores(latest["scores"])

    def _start_tasks(self) -> None:
        left = self._left_by_trainings() or Capacity(())
        # A second task for each CPU hides Ray's latency, but would keep a training from starting.
        depth = 1 if self._trainings else 2
        running = [placement for _, placement in self._tasks.values()]
        cpus = min(depth * left.cpus, _MOST_IN_FLIGHT) - sum(each.cpus for each in running)
        gpus = depth * left.gpus - sum(each.gpu for each in running)
        for request in self._requests:
            job = request.jobs[0]
            if isinstance(job, Train) and job.is_network:
                continue
            gpu = self._takes_gpu(job)
            while work := request.next_waiting():
                if not self.capacity.cpus:
                    raise WorkError("the cluster has no CPUs. Add a node, and run again.")
                most = left.most_cpus_a_task(gpu)
                share = most if work.alone else min(most, max(1, left.cpus // len(request.jobs)))
                if not share or cpus <= 0 or (gpu and gpus <= 0):
                    break
                self._start_task(work, request, Placement(1, share, gpu))
                cpus, gpus = cpus - share, gpus - gpu

    def _start_task(self, work: Work, request: Request, placement: Placement) -> None:
        self._begin(work, request)
        reference = _task.options(num_cpus=placement.cpus, num_gpus=int(placement.gpu)).remote(
            work.job, Worker(self._store, placement.cpus, placement.gpu)
        )
        self._tasks[work] = reference, placement
        reference.future().add_done_callback(partial(self._report, work))

    def _takes_gpu(self, job: Job) -> bool:
        allowed = self._register_on_gpus or not isinstance(job, Registration)
        return job.uses_gpu and allowed and self.capacity.gpus > 0

    def _begin(self, work: Work, request: Request) -> None:
        work.waiting = False
        if request.bar is None:
            request.bar = self._display.stage(request.title, len(request.jobs))

    def _report(self, work: Work, finished: Future[Any]) -> None:
        self._post(partial(self._settle, work, finished.exception()))

    def _settle(self, work: Work, error: BaseException | None) -> None:
        self._tasks.pop(work, None)
        training = self._trainings.pop(work, None)
        cause = error and root_cause(error)
        if isinstance(cause, StorageError):
            raise cause
        if training and training.found_no_room(cause):
            self._display.say(f"{work.job} waits for the cluster's resources to become free")
        elif isinstance(cause, _LOST):
            _LOG.warning("%s lost its worker", work.job, exc_info=error)
            work.losses += 1
            work.alone = work.losses > 1 or isinstance(cause, exceptions.OutOfMemoryError)
            if work.losses == _ATTEMPTS:
                return self._end(work, _given_up(cause))
        else:
            return self._end(work, error)
        self._survey()
        work.waiting = True
        for request in work.requests:
            request.queue.appendleft(work)

    def _end(self, work: Work, error: BaseException | None) -> None:
        work.waiting = False
        del self._work[work.job.key]
        if error is None:
            self._finished.add(work.job.key)
        for request in work.requests:
            request.end(work.job, error)


def _given_up(cause: BaseException) -> WorkError:
    if isinstance(cause, exceptions.OutOfMemoryError):
        return WorkError(f"it ran out of memory {_ATTEMPTS} times")
    return WorkError(f"its process died {_ATTEMPTS} times: it ran out of memory, or crashed")


# The default strategy, because a task would otherwise be confined to its Tune trial's resources.
@ray.remote(max_calls=0, max_retries=0, scheduling_strategy="DEFAULT")
def _task(job: Job, worker: Worker) -> None:
    job.perform(replace(worker, node=ray.get_runtime_context().get_node_id()[:8]))
