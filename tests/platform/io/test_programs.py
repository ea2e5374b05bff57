import sys
import textwrap

import psutil
import pytest

from atlasbench.errors import WorkError
from atlasbench.io.programs import run_program
from services import is_running, started, until

# It leaves a child in a session of its own, as a daemon would, and notes both ids.
FAMILY = """
import os, subprocess, sys, time
child = subprocess.Popen(["sleep", "600"], start_new_session=True)
with open(sys.argv[1], "w") as file:
    print(os.getpid(), child.pid, file=file)
time.sleep(float(sys.argv[2]))
"""


def run(folder, code, *arguments, minutes=1):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return run_program(command, folder, minutes=minutes, cpus=1, variables={})


def family(note):
    return [int(each) for each in until(lambda: note.exists() and note.read_text().split())]


def has_ended(ids):
    return not any(psutil.pid_exists(each) and is_running(psutil.Process(each)) for each in ids)


def test_the_memory_of_children_adds_up(tmp_path):
    usage = run(
        tmp_path,
        """
        import subprocess, sys
        hold = [sys.executable, "-c", "import time; held = b'x' * 150 * 2**20; time.sleep(1.5)"]
        for child in [subprocess.Popen(hold) for _ in range(2)]:
            child.wait()
        """,
    )
    assert 300 < usage.peak_memory_mb < 360 and usage.seconds > 1.5


def test_a_failure_shows_the_end_of_the_output(tmp_path):
    with pytest.raises(WorkError, match=r"exit code 3\. Its output ends: …x+ the cause\n"):
        run(tmp_path, "print('start', 'x' * 10**6, 'the cause'); raise SystemExit(3)")
    with pytest.raises(WorkError, match="absent cannot be started: No such file"):
        run_program(["absent"], tmp_path, minutes=1, cpus=1, variables={})


def test_nothing_outlives_the_program_or_its_time_limit(tmp_path):
    run(tmp_path, FAMILY, tmp_path / "first", 0)
    with pytest.raises(WorkError, match=r"time limit of 0\.02 minutes"):
        run(tmp_path, FAMILY, tmp_path / "second", 600, minutes=0.02)
    assert has_ended(family(tmp_path / "first") + family(tmp_path / "second"))


def test_it_ends_and_its_scans_go_when_its_worker_is_killed(tmp_path):
    (work := tmp_path / "work").mkdir()
    worker = (
        "import pathlib, sys; from atlasbench.io.programs import run_program; "
        "run_program(sys.argv[2:], pathlib.Path(sys.argv[1]), minutes=9, cpus=1, variables={})"
    )
    with started("-c", worker, work, sys.executable, "-c", FAMILY, tmp_path / "ids", 600):
        ids = family(tmp_path / "ids")
    until(lambda: has_ended(ids) and not work.exists(), 30)
