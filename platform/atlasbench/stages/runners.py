"""Runs the jobs that the store lacks."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

from atlasbench.errors import WorkError, describe
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Store
from atlasbench_registry.threads import thread_count

_LOG = logging.getLogger(__name__)

Failure = tuple[Job, BaseException]
OnScores = Callable[[list[float]], None]
RunJobs = Callable[[str, Iterable[Job]], None]
"""Takes a title and jobs of one kind, and returns when they are in the store."""


class JobRunner(ABC):
    """Finds the jobs that the store lacks. A subclass says where they run."""

    def __init__(self, store: Store) -> None:
        self.store = store

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        """Do jobs of one kind. `on_scores` is given a training's validation scores as they come."""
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
    """Runs jobs in this process, one by one on all CPUs. The first error ends it."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.performed: list[Job] = []

    def _execute(
        self, title: str, jobs: Sequence[Job], on_scores: OnScores | None
    ) -> list[Failure]:
        for job in jobs:
            job.perform(Worker(self.store, thread_count()))
            self.performed.append(job)
        return []
