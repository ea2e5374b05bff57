"""How this process gets its memory."""

import ctypes
import platform

# Of glibc's `mallopt`: the free bytes that it keeps, its most mappings, and its most heaps.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def reuse_freed_memory() -> None:
    """glibc gives each large array new pages, whose first use is a tenth of `predict`'s time."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_TRIM_THRESHOLD, 2**31 - 1), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(option, value)
