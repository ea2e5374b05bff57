"""Compiled CPU kernels, threaded to the CPUs that a task reserved.

A kernel takes a `start` and a `stop` and writes only that slab of its output, so its result does
not depend on the number of threads. Plain threads avoid a second OpenMP runtime beside PyTorch's.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba

from atlasbench_registry.threads import thread_count

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile `function` with Numba at its first call, and keep the result on disk."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile `function` into the kernels of the same file that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def in_slabs(slab_kernel: Callable[..., None], length: int, *arguments: object) -> None:
    """Call `slab_kernel(start, stop, *arguments)` on slabs that cover `range(length)`."""
    threads = thread_count()
    slabs = min(threads, length)
    if slabs <= 1:
        slab_kernel(0, length, *arguments)
        return
    first, *others = itertools.pairwise(length * index // slabs for index in range(slabs + 1))
    running = [_pool(threads - 1).submit(slab_kernel, *slab, *arguments) for slab in others]
    slab_kernel(*first, *arguments)
    for future in running:
        future.result()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)
