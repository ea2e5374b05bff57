"""Keeps Ray supplied with the tasks of every job but a network's training."""

from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import ray

from atlasbench.cluster.schedule.capacity import Capacity, Placement, Room
from atlasbench.cluster.schedule.ledger import Ledger
from atlasbench.cluster.schedule.requests import Post, Request, Work
from atlasbench.cluster.schedule.tasks import start_task
from atlasbench.errors import WorkError
from atlasbench.stages.atlases.register import Registration
from atlasbench.stages.job import Job

# Tasks beyond what a cluster can run are the demand by which its autoscaler grows it.
_DEMAND_BEYOND_CAPACITY = 64
# A task on a GPU has a new process, whose start its jobs share.
_MOST_JOBS_A_GPU_TASK = 64
_SECONDS_TO_END = 1


@dataclass(frozen=True, eq=False)
class _Task:
    works: list[Work]
    request: Request
    placement: Placement
    reference: Any


class TaskQueue:
    """Bounds the tasks in flight by the CPUs and GPUs that they ask for."""

    def __init__(self, ledger: Ledger, post: Post, *, register_on_gpus: bool) -> None:
        self._ledger, self._post, self._register_on_gpus = ledger, post, register_on_gpus
        self._tasks: set[_Task] = set()
        self._asked = Room(0, 0)

    @property
    def placements(self) -> set[Placement]:
        return {task.placement for task in self._tasks}

    def takes_gpu(self, job: Job, capacity: Capacity) -> bool:
        allowed = self._register_on_gpus or not isinstance(job, Registration)
        return job.uses_gpu and allowed and capacity.gpus > 0

    def fill(self, capacity: Capacity, left: Room, *, training_is_due: bool) -> None:
        """`left` is what the trainings leave."""
        most = left
        # A second task for each CPU hides Ray's latency, but would keep a training from starting.
        if not training_is_due:
            most = Room(2 * left.cpus + _DEMAND_BEYOND_CAPACITY * capacity.may_grow, 2 * left.gpus)
        requests = [request for request in self._ledger.open_requests() if not request.is_training]
        if requests and not (capacity.cpus or capacity.may_grow):
            raise WorkError("the cluster has no CPUs. Add a node, and run again.")
        if not requests or self._asked.cpus >= most.cpus:
            return
        share = max(1, left.cpus // sum(len(request.jobs) for request in requests))
        for request in requests:
            gpu = self.takes_gpu(request.jobs[0], capacity)
            wanted = Placement(1, min(capacity.most_cpus_a_task, share), gpu)
            a_gpu = -(-len(request.jobs) // capacity.gpus) if gpu else 1
            while self._asked.cpus < most.cpus and (not gpu or self._asked.gpus < most.gpus):
                if not (works := self._take(request, min(_MOST_JOBS_A_GPU_TASK, a_gpu))):
                    break
                memory = max(works[0].memory, request.peak_memory or works[0].job.expected_memory)
                self._start(works, request, capacity.with_memory(wanted, memory))

    def withdraw_unfit(self, capacity: Capacity) -> None:
        unfit = {placement for placement in self.placements if not capacity.holds(placement)}
        for task in (task for task in self._tasks if task.placement in unfit):
            ray.cancel(task.reference)

    def cancel(self) -> None:
        # Ray's driver can crash if a task is cancelled just as it is sent to a worker. That is
        # likeliest now, when the task whose error ends the run has freed one.
        if references := [task.reference for task in self._tasks]:
            _, running = ray.wait(references, num_returns=len(references), timeout=_SECONDS_TO_END)
            for reference in running:
                ray.cancel(reference)

    def _take(self, request: Request, most: int) -> list[Work]:
        works: list[Work] = []
        while len(works) < most and (work := request.next_waiting()):
            if works and (work.singly or works[0].singly):
                break
            self._ledger.begin(work, request)
            works.append(work)
        return works

    def _start(self, works: list[Work], request: Request, placement: Placement) -> None:
        reference = start_task([work.job for work in works], self._ledger.store, placement)
        self._tasks.add(task := _Task(works, request, placement, reference))
        self._asked = self._asked.plus(placement)
        reference.future().add_done_callback(
            lambda finished: self._post(partial(self._settle, task, finished))
        )

    def _settle(self, task: _Task, finished: Future[int]) -> None:
        self._tasks.remove(task)
        self._asked = self._asked.minus(task.placement)
        if not (error := finished.exception()):
            task.request.peak_memory = max(task.request.peak_memory, finished.result())
        for work in task.works:
            if not (error and task.works[1:]):
                self._ledger.settle(work, error, task.placement)
            elif self._ledger.store.has(work.job.key):
                self._ledger.end(work, None)
            else:
                work.singly = True
                self._ledger.queue_again(work)
