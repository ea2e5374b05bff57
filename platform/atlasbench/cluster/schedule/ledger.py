"""Which jobs are asked for, who waits for each, and what follows when an attempt ends."""

import logging

from atlasbench.cluster.schedule.capacity import Placement
from atlasbench.cluster.schedule.losses import NoRoomError, is_loss, note_loss
from atlasbench.cluster.schedule.requests import Request, Work
from atlasbench.errors import StorageError, root_cause
from atlasbench.io.progress import Display
from atlasbench.store import Store

_LOG = logging.getLogger(__name__)


class Ledger:
    """Keeps one `Work` for each distinct job, however many lanes want it."""

    def __init__(self, store: Store, display: Display) -> None:
        self.store, self._display = store, display
        self._requests: list[Request] = []
        self._work: dict[str, Work] = {}
        self._finished: set[str] = set()
        self._said: set[str] = set()

    def add(self, request: Request) -> None:
        self._requests.append(request)
        self._requests.sort(key=lambda each: each.lane)
        for job in request.jobs:
            # Another lane may have finished it since this one looked in the store.
            if job.key in self._finished and self.store.has(job.key):
                request.end(job, None)
            else:
                work = self._work.setdefault(job.key, Work(job))
                work.requests.append(request)
                request.queue.append(work)

    def open_requests(self) -> list[Request]:
        """Those of earlier lanes first."""
        self._requests = [request for request in self._requests if not request.done.is_set()]
        return self._requests

    def begin(self, work: Work, request: Request) -> None:
        work.waiting = False
        if request.bar is None:
            if request.watcher:
                request.watcher.work_begins()
            request.bar = self._display.stage(request.title, len(request.jobs))

    def settle(
        self, work: Work, error: BaseException | None, asked: Placement, saved: float = 0
    ) -> None:
        """End the work, or queue it again. A training's checkpoint is at the progress `saved`."""
        cause = error and root_cause(error)
        if isinstance(cause, StorageError):
            raise cause
        if isinstance(cause, NoRoomError):
            self.say_once(f"{work.job} waits for the cluster's resources to become free")
        elif cause and is_loss(cause):
            _LOG.warning("%s lost its worker", work.job, exc_info=error)
            if last := note_loss(work, cause, asked.memory, saved):
                return self.end(work, last)
        else:
            return self.end(work, error)
        self.queue_again(work)

    def queue_again(self, work: Work) -> None:
        work.waiting = True
        for request in work.requests:
            request.queue.appendleft(work)

    def end(self, work: Work, error: BaseException | None) -> None:
        work.waiting = False
        del self._work[work.job.key]
        if error is None:
            self._finished.add(work.job.key)
        for request in work.requests:
            request.end(work.job, error)

    def say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._display.say(message)
