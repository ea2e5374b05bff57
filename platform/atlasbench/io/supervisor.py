"""Runs one program, measures it, and ends all that it started. A script, for `io.programs`.

It leaves its parent's family first, since Ray kills a worker's children outright. It stops the
program when its own input closes, which also happens if that parent is killed.
"""

import ctypes
import json
import os
import resource
import select
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

_SECONDS_BETWEEN_LOOKS = 0.2
_SECONDS_TO_END = 10
_PR_SET_CHILD_SUBREAPER = 36


def supervise(arguments: list[str], seconds: float, folder: str, log: str) -> dict[str, Any]:
    if sys.platform == "linux":
        # So that what the program leaves running becomes our child.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    start = time.perf_counter()
    try:
        with Path(log).open("wb") as output:
            program = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=folder,
                start_new_session=True,
            )
    except (OSError, ValueError) as error:
        return {"ending": f"cannot be started: {getattr(error, 'strerror', error)}"}
    memory, ending = _Memory(), ""
    while not ending:
        with suppress(subprocess.TimeoutExpired):
            program.wait(min(_SECONDS_BETWEEN_LOOKS, 0.01 + time.perf_counter() - start))
            break
        memory.look()
        if select.select([sys.stdin], [], [], 0)[0]:
            ending = "was stopped"
        elif time.perf_counter() - start > seconds:
            ending = f"was ended at its time limit of {seconds / 60:g} minutes"
    taken, code = time.perf_counter() - start, program.returncode
    _end_the_family()
    if ending == "was stopped":
        shutil.rmtree(folder, ignore_errors=True)
    if code:
        ending = f"ended with exit code {code}" if code > 0 else f"was killed by signal {-code}"
    return {"ending": ending, "seconds": taken, "peak_memory_mb": memory.peak() / 2**20}


class _Memory:
    """The most that the family held at once. Pages that processes share count once."""

    def __init__(self) -> None:
        self._most = self._most_resident = 0

    def look(self) -> None:
        family = psutil.Process().children(recursive=True)
        resident = sum(_bytes(each, "rss") for each in family)
        if len(family) == 1 or sys.platform != "linux":
            self._most = max(self._most, resident)
        elif resident > 1.02 * self._most_resident:
            # Slow to read, so only at a new height.
            self._most = max(self._most, sum(_bytes(each, "pss") for each in family))
            self._most_resident = resident

    def peak(self) -> int:
        """The system also knows the largest process's peak, however brief."""
        largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        return max(self._most, largest * (1 if sys.platform == "darwin" else 1024))


def _bytes(process: psutil.Process, kind: str) -> int:
    with suppress(psutil.Error):
        return int(
            getattr(process.memory_full_info() if kind == "pss" else process.memory_info(), kind)
        )
    return 0


def _end_the_family() -> None:
    """First politely, which lets a container's client end its container."""
    for end in ("terminate", "kill", "kill"):
        family = psutil.Process().children(recursive=True)
        for process in family:
            with suppress(psutil.Error):
                getattr(process, end)()
        psutil.wait_procs(family, _SECONDS_TO_END)


if __name__ == "__main__":
    if os.fork():
        os._exit(0)
    os.setsid()
    with suppress(BrokenPipeError):
        os.write(1, json.dumps(supervise(**json.loads(sys.stdin.readline()))).encode())
