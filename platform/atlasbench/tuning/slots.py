"""How many trials of a search a cluster can keep busy."""

import math

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.cluster.schedule.capacity import MOST_MEMORY_SHARE, Capacity
from atlasbench.tuning.spaces import Space

# What the process that leads one trial takes, with PyTorch imported.
TRIAL_MEMORY = 400 * 10**6


def trials_at_once(run: FoldRun, space: Space, capacity: Capacity) -> tuple[int, float]:
    """Also the share of the cluster that they take. One that may grow is asked for all."""
    if capacity.may_grow:
        return _independent_trials(space), 0
    if run.configured.backend.takes_a_budget:
        placement = capacity.place(run.configured.training)
        slots = capacity.room_for(placement) // placement.workers
    else:
        slots = capacity.cpus // len(run.fold.validation)
    spare_memory = (1 - MOST_MEMORY_SHARE) * sum(node.memory for node in capacity.nodes)
    slots = max(1, min(slots, int(spare_memory / TRIAL_MEMORY)))
    at_once = min(slots, _all_trials(space))
    return at_once, at_once / slots


def trials_at_random(space: Space) -> int:
    """How many draws Optuna makes before it heeds any result."""
    return min(10, max(2, space.tune.trials // 3))


def _independent_trials(space: Space) -> int:
    return trials_at_random(space) if space.algorithm == "optuna" else _all_trials(space)


def _all_trials(space: Space) -> int:
    if space.algorithm != "grid":
        return space.tune.trials
    return math.prod(len(each) for each in space.dimensions.values() if isinstance(each, list))
