"""Runs another program with no shell, within a time limit, and never leaves it behind."""

import json
import os
import re
import select
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from atlasbench.errors import WorkError

# These lead to the dataset, the store or the record, and so to the test cases' labels.
_WITHHELD = ("ATLASBENCH_", "MLFLOW_", "RAY_", "AWS_", "OLDPWD")
_THREADS = ("OMP", "MKL", "OPENBLAS")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_LAST_BYTES, _LAST_CHARACTERS = 20_000, 350


@dataclass(frozen=True)
class Usage:
    """What a program took, with all that it started."""

    seconds: float
    peak_memory_mb: float


def run_program(
    arguments: Sequence[str],
    folder: Path,
    *,
    minutes: float,
    cpus: int,
    variables: Mapping[str, str],
    meanwhile: Callable[[], None] = lambda: None,
) -> Usage:
    """It runs in `folder`. `meanwhile` is called every second, and may stop it by raising."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_WITHHELD)}
    threads = (
        *(f"{name}_NUM_THREADS" for name in _THREADS),
        "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
    )
    environment |= dict.fromkeys(threads, str(cpus)) | {"PWD": str(folder), **variables}
    log = folder / "output.log"
    order = {
        "arguments": arguments,
        "seconds": 60 * minutes,
        "folder": str(folder),
        "log": str(log),
    }
    command = [sys.executable, "-P", str(Path(__file__).with_name("supervisor.py"))]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
    ) as supervisor:
        assert supervisor.stdin and supervisor.stdout
        try:
            supervisor.stdin.write(json.dumps(order).encode() + b"\n")
            supervisor.stdin.flush()
            while not select.select([supervisor.stdout], [], [], 1)[0]:
                meanwhile()
        finally:
            supervisor.stdin.close()
            answer = supervisor.stdout.read()
    report = json.loads(answer or '{"ending": "lost its supervisor"}')
    if ending := report.pop("ending"):
        raise program_error(f"{Path(arguments[0]).name} {ending}", folder)
    return Usage(**report)


def program_error(what: str, folder: Path) -> WorkError:
    """The message ends as the program's output does. A longer end goes to the run's log."""
    output = ""
    if (log := folder / "output.log").is_file():
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _LAST_BYTES))
            output = file.read().decode(errors="replace")
    end = " ".join(_COLOURS.sub("", output).split())
    shown = "…" * (len(end) > _LAST_CHARACTERS) + end[-_LAST_CHARACTERS:]
    error = WorkError(f"{what}. Its output ends: {shown}" if shown else f"{what}, with no output")
    error.add_note(output)
    return error
