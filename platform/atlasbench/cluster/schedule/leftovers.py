"""Gives back the memory that one method's job has freed, before a worker starts another's."""

import ctypes
import gc
import platform

from atlasbench.stages.job import Job

_last: tuple[str, object] = ("", None)


def clear_leftovers(job: Job) -> None:
    """glibc keeps freed memory, up to gigabytes. Among like jobs that saves time, and it stays."""
    global _last
    kind = job.stage, getattr(getattr(job, "setup", None), "method", None)
    if kind != _last:
        if _last[0] == "train":
            gc.collect()
        if platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)
    _last = kind
