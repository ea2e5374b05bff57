"""Runs the jobs that the store lacks."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Protocol

from atlasbench.errors import WorkError, describe
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Store
from atlasbench_registry.threads import thread_count

_LOG = logging.getLogger(__name__)

Failure = tuple[Job, BaseException]
OnScores = Callable[[list[float]], None]


class Runner(Protocol):
    """Gets jobs done, wherever that happens."""

    store: Store

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        """Do jobs of one kind, and return when they are in the store.

        `on_scores` is given a training's validation scores as they come.
        """


class Tally:
    """Passes jobs on to a runner under a common title, and lists those that have finished."""

    def __init__(self, runner: Runner, title: str) -> None:
        self.store, self._runner, self._title = runner.store, runner, title
        self._done: dict[str, Job] = {}

    @property
    def finished(self) -> list[Job]:
        return [*self._done.values()]

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        if not (new := {job.key: job for job in jobs if job.key not in self._done}):
            return
        try:
            self._runner.run(f"{self._title}: {title}", new.values(), on_scores)
        except WorkError:
            self._done |= {key: new[key] for key in new.keys() - self.store.missing(new)}
            raise
        self._done |= new


class JobRunner(ABC):
    """Finds the jobs that the store lacks. A subclass says where they run."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        distinct = {job.key: job for job in jobs}
        missing = [distinct[key] for key in self.store.missing(distinct)]
        failures = self._execute(title, missing, on_scores) if missing else []
        for job, error in failures:
            _LOG.error("%s failed", job, exc_info=error)
        if failures:
            (job, error), others = failures[0], len(failures) - 1
            more = f" ({others} more failed)" if others else ""
            raise WorkError(f"{job}: {describe(error)}{more}")

    @abstractmethod
    def _execute(
        self, title: str, jobs: Sequence[Job], on_scores: OnScores | None
    ) -> list[Failure]:
        """Do the jobs, and return those that failed."""


class LocalRunner(JobRunner):
    """Runs jobs in this process, on all CPUs. The first error ends it."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.performed: list[Job] = []

    def _execute(
        self, title: str, jobs: Sequence[Job], on_scores: OnScores | None
    ) -> list[Failure]:
        cpus = thread_count()
        at_once = min(cpus, len(jobs)) if jobs[0].is_thread_safe else 1
        # Those left over after the full rounds share all the CPUs.
        full = len(jobs) - len(jobs) % at_once
        for part in filter(None, (jobs[:full], jobs[full:])):
            threads = min(at_once, len(part))
            perform = partial(self._perform, Worker(self.store, -(-cpus // threads)))
            if threads == 1:
                for job in part:
                    perform(job)
            else:
                with ThreadPoolExecutor(threads) as pool:
                    list(pool.map(perform, part))
        return []

    def _perform(self, worker: Worker, job: Job) -> None:
        # Registration stays on the CPUs, where several pairs run at once.
        job.perform(replace(worker, gpu=job.stage == "predict" and job.uses_gpu))
        self.performed.append(job)
