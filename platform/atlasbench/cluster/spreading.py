"""Spreads the checks of a dataset's cases over the cluster that this process has joined."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from atlasbench.data.checks.spreading import on_all_cores

_ITEMS_A_TASK = 4


def on_the_cluster(
    dataset: Path, function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """Whatever a node cannot do, as when it does not see the `dataset`, is done here."""
    import ray

    def on_a_node(part: Sequence[Any]) -> list[Any] | None:
        return [*map(function, part)] if dataset.exists() else None

    task = ray.remote(num_cpus=1)(on_a_node)
    parts = [items[start : start + _ITEMS_A_TASK] for start in range(0, len(items), _ITEMS_A_TASK)]
    answers = []
    for reference in [task.remote(part) for part in parts]:
        try:
            answers.append(ray.get(reference))
        except ray.exceptions.RayError:
            answers.append(None)
    left = [item for part, own in zip(parts, answers, strict=True) if not own for item in part]
    here = iter(on_all_cores(function, left))
    return [
        result
        for part, own in zip(parts, answers, strict=True)
        for result in own or [next(here) for _ in part]
    ]
