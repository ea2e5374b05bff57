"""How busy the driver keeps a large cluster, and what each task costs it.

The tasks only sleep, and store an empty entry. The cluster is one Ray node with `--cpus` logical
CPUs, each of which needs a worker process: 0 means as many as half of the free memory holds, up to
512. The share is taken from when the first round has started to when the last task does.
"""

import harness

import itertools
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from atlasbench.cluster.connect.embedded import embedded_ray
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.io.progress import Display
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Entry, Store

WORKER_BYTES = 130 * 10**6


@dataclass(frozen=True)
class Sleep(Job):
    stage = "sleep"
    number: int
    seconds: float

    def inputs(self) -> object:
        return self.number, self.seconds

    def compute(self, worker: Worker) -> Entry:
        began = time.time()
        time.sleep(self.seconds)
        return Entry(facts={"span": [began, time.time()]})

    def __str__(self) -> str:
        return "sleeping"


def busy_share(spans: list[list[float]], cpus: int) -> float:
    began, ended = np.array(spans).T
    first, last = np.sort(began)[cpus - 1], began.max()
    return float((ended.clip(first, last) - began.clip(first, last)).sum() / (last - first) / cpus)


def by_us(executor: Executor, jobs: list[Sleep]) -> None:
    executor.run("sleep", jobs)


def by_ray_alone(executor: Executor, jobs: list[Sleep]) -> None:
    """All at once, with no bound, retries or progress."""
    import ray

    task = ray.remote(lambda job, store: job.perform(Worker(store)))
    ray.get([task.remote(job, executor.store) for job in jobs])


if __name__ == "__main__":
    given = harness.arguments(__doc__, data=False, cpus=0, seconds=2, rounds=20)
    cpus = given.cpus or min(512, psutil.virtual_memory().available // 2 // WORKER_BYTES)
    numbers, rows = itertools.count(), []
    with (
        tempfile.TemporaryDirectory(prefix="atlasbench-scheduling-") as folder,
        embedded_ray(num_cpus=cpus, _memory=cpus * 2**32, object_store_memory=10**8),
        Executor(Store(Path(folder)), Display()) as executor,
    ):
        # Until Ray has started a worker for every CPU.
        by_us(executor, [Sleep(next(numbers), cpus) for _ in range(cpus)])
        for name, run in {"atlasbench": by_us, "Ray alone": by_ray_alone}.items():
            jobs = [Sleep(next(numbers), given.seconds) for _ in range(given.rounds * cpus)]
            before = time.process_time()
            run(executor, jobs)
            cost = (time.process_time() - before) / len(jobs)
            facts = executor.store.facts_of((job.key for job in jobs), dict).values()
            share = busy_share([each["span"] for each in facts], cpus)
            rows.append(
                {"by": name, "CPUs": cpus, "busy": share, "driver's ms a task": 1000 * cost}
            )
    harness.show(rows)
