"""How many CPUs the running code may use."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_reserved: ContextVar[int | None] = ContextVar("reserved", default=None)


def thread_count() -> int:
    """The CPUs reserved for this task; outside one, `OMP_NUM_THREADS` or else all of them."""
    if reserved := _reserved.get():
        return reserved
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(1, int(setting))
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def reserved_threads(count: int) -> Iterator[None]:
    before = _reserved.set(count)
    try:
        yield
    finally:
        _reserved.reset(before)
