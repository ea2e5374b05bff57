"""How many CPUs the running code may use."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_reserved: int | None = None


def thread_count() -> int:
    """The CPUs reserved for this task; outside one, `OMP_NUM_THREADS` or else all of them."""
    if _reserved is not None:
        return _reserved
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(1, int(setting))
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def reserved_threads(count: int) -> Iterator[None]:
    global _reserved
    before, _reserved = _reserved, count
    try:
        yield
    finally:
        _reserved = before
