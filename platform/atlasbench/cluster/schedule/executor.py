"""Runs jobs on Ray, which starts only when the store lacks one."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Self

from atlasbench.cluster.connect.embedded import embedded_ray
from atlasbench.cluster.schedule.capacity import Capacity
from atlasbench.cluster.schedule.requests import Request, Watcher
from atlasbench.io.progress import Display
from atlasbench.stages.job import Job
from atlasbench.stages.runners import Failure, JobRunner, OnScores
from atlasbench.store import Store

if TYPE_CHECKING:
    from atlasbench.cluster.schedule.dispatcher import Dispatcher

Lane = Callable[[], None]

_SECONDS_TO_COME_BACK = 30


class Cancelled(BaseException):
    """The run is ending. Not an `Exception`, so that it is recorded as no method's failure."""


class Executor(JobRunner):
    """The job runner of a benchmark. If some jobs of a request fail, the others still finish.

    Leaving its `with` block leaves the Ray instance that `connection` entered.

    A lane is a plain function that calls `run` for one stage after another. Each has a thread,
    while the caller's own thread talks to Ray: the processes that Ray starts die with that thread.
    """

    def __init__(
        self,
        store: Store,
        display: Display,
        connection: Callable[[], AbstractContextManager[object]] = embedded_ray,
        *,
        register_on_gpus: bool = True,
    ) -> None:
        super().__init__(store)
        self._connected = ExitStack()
        self._display, self._connection = display, connection
        self._register_on_gpus = register_on_gpus
        self._dispatcher: Dispatcher | None = None
        self._events: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._lanes: dict[int, Request | None] = {}
        self._own = threading.local()
        self._cancelled = threading.Event()
        self._aside: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connected.close()

    def side_by_side(self, lanes: Sequence[Lane]) -> None:
        """Run the lanes as resources allow, earlier ones first. An error in one ends all."""
        waiting = deque(enumerate(lanes))
        try:
            while waiting or self._lanes:
                while waiting and len(self._lanes) < self._most_lanes:
                    index, lane = waiting.popleft()
                    self._lanes[index] = None
                    threading.Thread(target=self._follow, args=(index, lane), daemon=True).start()
                with suppress(Empty):
                    self._events.get(timeout=0.5)()
                    for _ in range(self._events.qsize()):
                        self._events.get_nowait()()
                if self._dispatcher:
                    between = {i for i, r in self._lanes.items() if not r or r.done.is_set()}
                    self._dispatcher.dispatch(between - self._aside)
        except BaseException as error:
            self._cancelled.set()
            if self._dispatcher:
                self._dispatcher.cancel(wait=isinstance(error, Cancelled))
            deadline = time.monotonic() + _SECONDS_TO_COME_BACK
            while self._aside and time.monotonic() < deadline:
                time.sleep(0.05)
            raise

    def cancel(self, cause: BaseException | None = None) -> None:
        """From any thread, make `side_by_side` raise `cause`, or else `Cancelled`."""
        self._events.put(partial(_raise, cause or Cancelled()))

    @property
    def is_cancelled(self) -> bool:
        return self._cancelled.is_set()

    def watch(self, watcher: Watcher) -> None:
        """Have it told of the work that this lane asks for from now on."""
        self._own.watcher = watcher

    @contextmanager
    def aside(self) -> Iterator[Capacity]:
        """For a lane that uses Ray by itself. No training waits for it; a cancelled run does."""
        connected = threading.Event()
        for step in (self.connect, connected.set):
            self._events.put(step)
        self._wait_for(connected)
        self._aside.add(self._own.lane)
        if self._watcher:
            self._watcher.work_begins()
        try:
            yield self.connect().capacity
        finally:
            self._aside.discard(self._own.lane)

    def connect(self) -> "Dispatcher":
        if self._dispatcher is None:
            with self._display.waiting("starting Ray"):
                self._connected.enter_context(self._connection())
            from atlasbench.cluster.schedule.dispatcher import Dispatcher

            self._dispatcher = Dispatcher(
                self.store, self._display, self._events.put, register_on_gpus=self._register_on_gpus
            )
        return self._dispatcher

    @property
    def _watcher(self) -> Watcher | None:
        return getattr(self._own, "watcher", None)

    @property
    def _most_lanes(self) -> int:
        """More trainings than the cluster holds, and not all: each lane keeps its lists of jobs."""
        capacity = self._dispatcher.capacity if self._dispatcher else Capacity(())
        return (16 if capacity.may_grow else 4) + 2 * capacity.gpus + capacity.cpus // 2

    def _follow(self, index: int, lane: Lane) -> None:
        self._own.lane = index
        try:
            lane()
        except BaseException as error:
            self.cancel(error)
        else:
            self._events.put(lambda: self._lanes.__delitem__(index))

    def _execute(
        self, title: str, jobs: Sequence[Job], on_scores: OnScores | None
    ) -> list[Failure]:
        if not hasattr(self._own, "lane"):
            failures: list[Failure] = []
            self.side_by_side([lambda: failures.extend(self._execute(title, jobs, on_scores))])
            return failures
        request = Request(title, self._own.lane, jobs, on_scores, self._watcher)
        self._events.put(partial(self._accept, request))
        self._wait_for(request.done)
        return request.failures

    def _wait_for(self, event: threading.Event) -> None:
        while not event.wait(0.5):
            if self._cancelled.is_set():
                raise Cancelled

    def _accept(self, request: Request) -> None:
        self._lanes[request.lane] = request
        self.connect().add(request)


def _raise(error: BaseException) -> None:
    raise error
