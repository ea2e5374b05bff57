"""Ends Ray's processes if their driver is killed. Two of its agents would stay for a minute."""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def reaped_if_killed(processes: Iterable[psutil.Process]) -> Iterator[None]:
    command = [sys.executable, "-m", __name__, *(str(process.pid) for process in processes)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as reaper:
        try:
            yield
        finally:
            reaper.kill()


def _reap(ids: list[int]) -> None:
    # A `Process` notes when it was started, so an id that is used again later is safe.
    watched = [process for process in psutil.process_iter() if process.pid in ids]
    sys.stdin.read()
    for process in watched:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    _reap([int(argument) for argument in sys.argv[1:]])
