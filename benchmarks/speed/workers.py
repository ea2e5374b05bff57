"""Registers the same Task04 pairs with one Ray worker and with two, store included."""

import harness

import os
import tempfile
from dataclasses import replace

from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.planning import make_plan
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.io.home import Home
from atlasbench.io.progress import Display
from atlasbench.model.fitting import untrained, with_scans_prepared
from atlasbench.spec.loading import load_spec
from atlasbench.store import Store


def pairs_a_minute(plan: Plan, store: Store, workers: int) -> float:
    os.environ["OMP_NUM_THREADS"] = str(workers)
    (configured,), (fold,) = plan.methods, plan.folds
    with Executor(store, Display()) as executor:
        # One atlas a target warms up the workers; both runs then remove what they made.
        one = replace(configured, atlases=configured.atlases.model_copy(update={"count": 1}))
        with_scans_prepared(plan.on(one, fold), executor)
        work = plan.on(configured, fold)
        model = untrained(work, executor)
        images = model.preparation.images(work.test, executor)
        sets, taken = harness.timed(
            model.atlases.register, work.test, images, model.setup, executor
        )
    for job in (job for jobs in sets.values() for job in jobs):
        store.remove(job.key)
    return 60 * sum(len(jobs) - 1 for jobs in sets.values()) / taken


if __name__ == "__main__":
    given = harness.arguments(__doc__, atlases=11)
    settings = {"atlases": {"count": given.atlases, "registration": "fast"}}
    spec = load_spec(
        "msd-hippocampus", given.data / "Task04_Hippocampus", ["majority-vote"], settings
    )
    with tempfile.TemporaryDirectory() as folder:
        home = Home.find(folder)
        plan = make_plan(spec, home)
        rates = {workers: pairs_a_minute(plan, Store(home.store), workers) for workers in (1, 2)}
    harness.show(
        [{"workers": n, "pairs a minute": r, "times one": r / rates[1]} for n, r in rates.items()]
    )
