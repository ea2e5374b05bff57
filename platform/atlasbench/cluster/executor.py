"""Runs the jobs that the store lacks. Ray starts only when there is one."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any

from atlasbench.cluster.embedded import embedded_ray
from atlasbench.errors import WorkError, describe
from atlasbench.progress import Bar, Display
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.train import Train
from atlasbench.store import Store

_LOG = logging.getLogger(__name__)


class Executor(ExitStack):
    """Leaving its `with` block stops the Ray instance that it started."""

    def __init__(self, store: Store, display: Display) -> None:
        super().__init__()
        self.store = store
        self._display = display
        self._started = False

    def run(self, title: str, jobs: Iterable[Job]) -> None:
        """Do jobs of one kind. If some fail, the others finish before `WorkError` is raised."""
        distinct = {job.key: job for job in jobs}
        missing = [job for key, job in distinct.items() if not self.store.has(key)]
        if not missing:
            return
        self._start()
        with self._display.bar(title, len(missing)) as bar:
            failures = self._execute(missing, bar)
        for job, error in failures:
            _LOG.error("%s failed", job, exc_info=error)
        if failures:
            (job, error), others = failures[0], len(failures) - 1
            more = f" ({others} more failed)" if others else ""
            raise WorkError(f"{job}: {describe(error)}{more}")

    def _start(self) -> None:
        if not self._started:
            with self._display.waiting("starting Ray"):
                self.enter_context(embedded_ray())
            self._started = True

    def _execute(self, jobs: Sequence[Job], bar: Bar) -> list[tuple[Job, Exception]]:
        import ray

        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        gpu = jobs[0].uses_gpu and any(node.get("GPU") for node in nodes)
        cpus = [int(node.get("CPU", 0)) for node in nodes if node.get("GPU") or not gpu]
        first = jobs[0]
        if isinstance(first, Train) and first.is_network:
            from atlasbench.cluster.trainer import train_with_ray

            try:
                train_with_ray(first, Worker(self.store, max(cpus), gpu), bar)
            except Exception as error:
                return [(first, error)]
            return self._execute(jobs[1:], bar) if jobs[1:] else []
        share = max(1, min(max(cpus), sum(cpus) // len(jobs)))
        return _run_tasks(jobs, Worker(self.store, share, gpu), 4 * sum(cpus), bar)


def _run_tasks(
    jobs: Sequence[Job], worker: Worker, most_in_flight: int, bar: Bar
) -> list[tuple[Job, Exception]]:
    import ray

    task = ray.remote(num_cpus=worker.cpus, num_gpus=int(worker.gpu), max_calls=0)(_perform)
    waiting = list(reversed(jobs))
    running: dict[Any, Job] = {}
    failures: list[tuple[Job, Exception]] = []
    while waiting or running:
        while waiting and len(running) < most_in_flight:
            job = waiting.pop()
            running[task.remote(job, worker)] = job
        (done,), _ = ray.wait(list(running))
        job = running.pop(done)
        try:
            ray.get(done)
        except ray.exceptions.RayError as error:
            failures.append((job, error))
        bar.advance(1)
    return failures


def _perform(job: Job, worker: Worker) -> None:
    job.perform(worker)
