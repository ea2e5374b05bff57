"""Ends a plugin that hangs, which would otherwise hold its run, and its home, for ever."""

import faulthandler
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from atlasbench.errors import WorkError
from atlasbench_registry import Method
from atlasbench_registry.provenance import is_built_in

_SECONDS_TO_GIVE_UP = 60


@contextmanager
def time_limit(method: Method, calls: int = 1, *, may_exit: bool = False) -> Iterator[None]:
    """Allows the method's `timeout_minutes` for each of `calls`.

    A hang in compiled code ignores the signal. With `may_exit`, as on a Ray worker, the process
    then ends.
    """
    if is_built_in(type(method)) or threading.current_thread() is not threading.main_thread():
        yield
        return
    minutes = method.timeout_minutes * calls

    def expire(*_: object) -> None:
        raise WorkError(
            f"it was stopped at its time limit of {minutes:g} minutes. If it needs longer, raise "
            f"timeout_minutes in the class of '{method.name}'."
        )

    usual = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, 60 * minutes)
    if may_exit and sys.__stderr__:
        last = 60 * minutes + _SECONDS_TO_GIVE_UP
        faulthandler.dump_traceback_later(last, file=sys.__stderr__, exit=True)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
        if may_exit:
            faulthandler.cancel_dump_traceback_later()
