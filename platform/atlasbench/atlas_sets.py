"""Chooses each target's atlases and has them registered."""

from atlasbench.cluster.executor import Executor
from atlasbench.data.splits import Fold, shuffled
from atlasbench.plan import Entrant, Plan
from atlasbench.stages.register import Register


def register_atlases(
    plan: Plan, entrant: Entrant, fold: Fold, executor: Executor, title: str
) -> dict[str, list[Register]]:
    """Return each target's finished registrations.

    All targets, folds and counts take their atlases from the front of one order, so they share
    as many registrations as they can.
    """
    order = shuffled(fold.atlases, "atlases", plan.spec.seed)
    chosen = {
        target: plan.candidates(target, order)[: entrant.atlases.count]
        for target in plan.targets(entrant, fold)
    }
    atlases = sorted({atlas for each in chosen.values() for atlas in each})
    executor.run(
        f"{title}: prepare atlases",
        [jobs[atlas] for atlas in atlases for jobs in (plan.images, plan.labels)],
    )
    registrations = {
        target: [
            Register(
                target,
                atlas,
                plan.images[target].key,
                plan.images[atlas].key,
                plan.labels[atlas].key,
                entrant.atlases.registration,
                plan.spec.seed,
            )
            for atlas in each
        ]
        for target, each in chosen.items()
    }
    executor.run(f"{title}: register", [job for jobs in registrations.values() for job in jobs])
    return registrations
