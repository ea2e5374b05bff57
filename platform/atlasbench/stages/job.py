"""One unit of work, and what it cost."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import psutil

from atlasbench.io.clock import working_seconds
from atlasbench.io.versions import library_versions
from atlasbench.store import Entry, Store, digest
from atlasbench.store.facts import JobFacts
from atlasbench.training.channel import TrainingChannel
from atlasbench_registry.threads import reserved_threads


@dataclass(frozen=True)
class Worker:
    """What a job runs with.

    In training, `report` receives the metrics of each validation. `channel` reaches the driver.
    """

    store: Store
    cpus: int = 1
    gpu: bool = False
    report: Callable[[dict[str, float]], None] | None = None
    channel: TrainingChannel | None = None
    rank: int = 0
    node: str = ""


class Job(ABC):
    """One unit of a stage's work, from store entries to a store entry.

    Raise `version` whenever a change to its code changes its results.
    """

    stage: ClassVar[str]
    version: ClassVar[int] = 1
    packs_its_arrays: ClassVar[bool] = False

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

    @property
    def expected_memory(self) -> int:
        """The bytes to reserve, until a job of its kind has been measured."""
        return 2**29

    @property
    def is_thread_safe(self) -> bool:
        """Whether several such jobs may run in one process at once."""
        return False

    def perform(self, worker: Worker) -> None:
        """Compute the output and store it, with the seconds and memory that it took."""
        _reset_peak_memory()
        start = working_seconds()
        with reserved_threads(worker.cpus):
            entry = self.compute(worker)
        costs = JobFacts(
            seconds=entry.facts.get("seconds", working_seconds() - start),
            peak_memory_mb=entry.facts.get("peak_memory_mb") or peak_memory_mb(),
            node=worker.node,
            cpus=worker.cpus * entry.facts.get("workers", 1),
            versions=library_versions(),
        )
        if worker.rank == 0:
            entry = Entry(entry.arrays, {**entry.facts, **costs})
            worker.store.put(self.key, entry, compress=not self.packs_its_arrays)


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
