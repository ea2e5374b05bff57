"""Spreads the checks of a dataset's cases over this machine's cores."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import Parallel, delayed

from atlasbench.io.clock import working_seconds
from atlasbench_registry.threads import reserved_threads, thread_count

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Calls a function on each item, in any process, and returns the results in order."""

# Processes take seconds to start, and threads would wait for Python's lock.
SECONDS_TO_JUDGE, SECONDS_WORTH_PROCESSES = 1, 8


def on_all_cores(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """It begins in this process, and goes on in others if its pace shows that they would gain."""
    done, start, cores = list[Any](), working_seconds(), thread_count()
    for number, item in enumerate(items):
        spent, left = working_seconds() - start, len(items) - number
        is_long = (
            done and spent > SECONDS_TO_JUDGE and spent / number * left > SECONDS_WORTH_PROCESSES
        )
        if is_long and min(cores, left) > 1:
            calls = (delayed(_on_one_thread)(function, each) for each in items[number:])
            return [*done, *Parallel(min(cores, left), "loky", idle_worker_timeout=5)(calls)]
        done.append(function(item))
    return done


def _on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    with reserved_threads(1):
        return function(item)
