"""A clock that stands still while Numba compiles, which happens once and is no method's cost."""

import threading
import time

from numba.core import event


class _Compiling(event.Listener):  # type: ignore[misc]
    """Adds up the time in which any thread held, or waited for, the compiler's lock."""

    def __init__(self) -> None:
        self._lock, self._depth, self._since, self._seconds = threading.Lock(), 0, 0.0, 0.0

    def on_start(self, _: object) -> None:
        with self._lock:
            self._since = self._since if self._depth else time.perf_counter()
            self._depth += 1

    def on_end(self, _: object) -> None:
        with self._lock:
            if self._depth == 1:
                self._seconds += time.perf_counter() - self._since
            self._depth = max(0, self._depth - 1)

    def working_seconds(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._seconds


event.register("numba:compiler_lock", _COMPILING := _Compiling())
working_seconds = _COMPILING.working_seconds
"""As `time.perf_counter`, without the time that was spent compiling."""
