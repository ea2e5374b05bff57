"""Hands jobs to Ray: each one once, bounded in number, and again if its worker is lost."""

import math
import time
from collections.abc import Collection
from functools import partial

from atlasbench.cluster.schedule.autoscaler import Scouts, present_capacity
from atlasbench.cluster.schedule.ledger import Ledger
from atlasbench.cluster.schedule.requests import Post, Request
from atlasbench.cluster.schedule.task_queue import TaskQueue
from atlasbench.cluster.schedule.training_queue import TrainingQueue
from atlasbench.errors import WorkError
from atlasbench.io.progress import Display
from atlasbench.store import Store

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_BETWEEN_SURVEYS = 5


class Dispatcher:
    """The Ray tasks and trainings of all lanes.

    All methods run on one thread. Other threads reach it through `post`.
    """

    def __init__(
        self, store: Store, display: Display, post: Post, *, register_on_gpus: bool
    ) -> None:
        self._ledger, self._scouts = Ledger(store, display), Scouts()
        self._tasks = TaskQueue(self._ledger, post, register_on_gpus=register_on_gpus)
        self._trainings = TrainingQueue(self._ledger, post, self._scouts)
        self.capacity = present_capacity()
        self._looked_at = self._surveyed_at = time.monotonic()

    def add(self, request: Request) -> None:
        self._ledger.add(request)

    def dispatch(self, between_requests: Collection[int]) -> None:
        """Ask Ray for more. `between_requests` are the lanes that are about to need more."""
        now = time.monotonic()
        if now - self._looked_at > _SECONDS_BETWEEN_LOOKS:
            self._looked_at = now
            self._trainings.look()
        if now - self._surveyed_at > _SECONDS_BETWEEN_SURVEYS:
            self._surveyed_at = now
            self._survey()
        capacity, last_lane = self.capacity, min(between_requests, default=math.inf)
        self._trainings.fill(capacity, last_lane, partial(self._tasks.takes_gpu, capacity=capacity))
        left, is_due = self._trainings.room_left(capacity)
        self._tasks.fill(capacity, left, training_is_due=is_due)

    def cancel(self, *, wait: bool) -> None:
        """With `wait`, trainings have saved a checkpoint and freed their resources on return."""
        self._scouts.recall()
        self._tasks.cancel()
        self._trainings.cancel(wait=wait)
        for request in self._ledger.open_requests():
            if request.bar:
                request.bar.close()

    def _survey(self) -> None:
        """Take back what Ray would keep pending for ever, since no node will come for it."""
        self.capacity = capacity = present_capacity()
        if capacity.may_grow:
            asked = self._tasks.placements | self._trainings.placements
            if not self._scouts.review(capacity, is_idle=not any(map(capacity.holds, asked))):
                return
            if self._tasks.placements and not capacity.cpus:
                raise WorkError("the cluster has no CPUs, and its autoscaler can add none.")
        self._tasks.withdraw_unfit(capacity)
        self._trainings.withdraw_unfit(capacity)
