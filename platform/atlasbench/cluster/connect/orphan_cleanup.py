"""Ends Ray's processes if their driver is killed. Two of its agents would stay for a minute."""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def orphans_cleaned_up(processes: Iterable[psutil.Process]) -> Iterator[None]:
    command = [sys.executable, "-m", __name__, *(str(process.pid) for process in processes)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as cleaner:
        try:
            yield
        finally:
            cleaner.kill()


def _kill_when_the_driver_ends(ids: list[int]) -> None:
    # A `Process` notes when it was started, so an id that is used again later is safe.
    watched = [process for process in psutil.process_iter() if process.pid in ids]
    sys.stdin.read()
    for process in watched:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    _kill_when_the_driver_ends([int(argument) for argument in sys.argv[1:]])
