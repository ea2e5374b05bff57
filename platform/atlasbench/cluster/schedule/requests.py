"""A lane's request for jobs, and the state of each job in it."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from atlasbench.io.progress import Bar
from atlasbench.stages.job import Job
from atlasbench.stages.runners import Failure, OnScores
from atlasbench.stages.train import TrainingJob
from atlasbench.training.channel import Progress

Post = Callable[[Callable[[], None]], None]
"""Has a function called on the dispatcher's thread."""


class Watcher(Protocol):
    """Hears of a lane's work, on the dispatcher's thread. It must not keep that waiting."""

    def work_begins(self) -> None: ...

    def training_goes_on(self, progress: Progress) -> None: ...


@dataclass(eq=False)
class Work:
    """One job, however many requests wait for it.

    `losses` are those since a training's checkpoint `saved`. After them it may need more `memory`.
    A job that shared a task that failed is tried `singly`.
    """

    job: Job
    requests: list["Request"] = field(default_factory=list)
    waiting: bool = True
    losses: int = 0
    saved: float = 0
    memory: int = 0
    singly: bool = False


@dataclass(eq=False)
class Request:
    """Jobs of one kind. A lower `lane` goes first; `on_scores` hears a training's validations.

    `peak_memory` is the most that any of its tasks has taken.
    """

    title: str
    lane: int
    jobs: Sequence[Job]
    on_scores: OnScores | None = None
    watcher: Watcher | None = None
    queue: deque[Work] = field(default_factory=deque)
    failures: list[Failure] = field(default_factory=list)
    ended: int = 0
    peak_memory: int = 0
    bar: Bar | None = None
    done: threading.Event = field(default_factory=threading.Event)

    @property
    def is_training(self) -> bool:
        return isinstance(job := self.jobs[0], TrainingJob) and job.is_placed_whole

    def next_waiting(self) -> Work | None:
        while self.queue and not self.queue[0].waiting:
            self.queue.popleft()
        return self.queue[0] if self.queue else None

    def end(self, job: Job, error: BaseException | None) -> None:
        self.ended += 1
        if error:
            self.failures.append((job, error))
        if self.bar:
            self.bar.show(self.ended)
        if self.ended == len(self.jobs):
            self.close()

    def close(self) -> None:
        if self.bar:
            self.bar.close()
        self.done.set()
