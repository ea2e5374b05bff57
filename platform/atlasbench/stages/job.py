"""One unit of work, and what it cost."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import psutil

from atlasbench.store import Entry, Store, digest
from atlasbench.training.line import Line
from atlasbench.versions import library_versions
from atlasbench_registry.threads import reserved_threads, thread_count


@dataclass(frozen=True)
class Worker:
    """What a job runs with.

    In training, `report` receives the metrics of each validation, and `line` leads to the driver.
    """

    store: Store
    cpus: int = 1
    gpu: bool = False
    report: Callable[[dict[str, float]], None] | None = None
    line: Line | None = None
    rank: int = 0
    node: str = ""


class Job(ABC):
    """Raise a stage's `version` whenever a change to its code changes its results."""

    stage: ClassVar[str]
    version: ClassVar[int] = 1

    @abstractmethod
    def inputs(self) -> object:
        """Everything that decides the output, as values that JSON can hold."""

    @abstractmethod
    def compute(self, worker: Worker) -> Entry: ...

    @abstractmethod
    def __str__(self) -> str:
        """What an error message calls this job."""

    @cached_property
    def key(self) -> str:
        return f"{self.stage}/{digest(type(self).__name__, self.version, self.inputs())}"

    @property
    def uses_gpu(self) -> bool:
        """Whether to reserve a GPU, when the cluster has one."""
        return False

    def perform(self, worker: Worker) -> None:
        """Compute the output and store it, with the seconds and memory that it took."""
        _reset_peak_memory()
        start = time.perf_counter()
        with reserved_threads(worker.cpus):
            entry = self.compute(worker)
        entry.facts.setdefault("seconds", time.perf_counter() - start)
        entry.facts |= {"peak_memory_mb": peak_memory_mb(), "node": worker.node}
        entry.facts["cpus"] = worker.cpus * entry.facts.get("workers", 1)
        entry.facts["versions"] = library_versions()
        if worker.rank == 0:
            worker.store.put(self.key, entry)


def perform_here(store: Store, jobs: Iterable[Job]) -> list[Job]:
    """Do the jobs that the store lacks, one by one on all CPUs, and return them."""
    distinct = {job.key: job for job in jobs}
    missing = [distinct[key] for key in store.missing(distinct)]
    for job in missing:
        job.perform(Worker(store, thread_count()))
    return missing


def peak_memory_mb() -> float:
    """This process's peak resident memory on Linux, and its present one elsewhere."""
    if sys.platform == "linux":
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) / 1024
    return psutil.Process().memory_info().rss / 2**20


def _reset_peak_memory() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
