"""The built wheel works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import atlasbench

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_installed_wheel_runs_a_benchmark(tmp_path, home):
    def output(*command, cwd=tmp_path):
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    output(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=CHECKOUT)
    venv.create(tmp_path / "venv", symlinks=True)
    python, command = (tmp_path / "venv/bin" / name for name in ("python", "atlasbench"))
    install = "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl")
    output(sys.executable, "-m", "pip", "--python", python, *install)
    # A plain path lends the dependencies. Its own .pth files, and so the checkout, stay unseen.
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # Numba checks each against its source. Compiling them again would take most of this test.
    for kernel in CHECKOUT.glob("*/atlasbench*/**/__pycache__/*.nb[ic]"):
        shutil.copy(kernel, Path(site, *kernel.relative_to(CHECKOUT).parts[1:]))

    where = "import atlasbench_methods as m, atlasbench as a; print(m.__file__, a.__file__)"
    assert output(python, "-c", where).count(str(site)) == 2
    assert (site / "atlasbench/benchmarks/reference/mouse-fvb.json.gz").is_file()
    assert atlasbench.__version__ in output(command, "--version")
    small = "--set", "dataset.phantom={cases: 5, size: 16}", "--set", "atlases.count=2"
    output(command, "run", "quickstart", "--methods", "majority-vote", *small)
    (row,) = json.loads(output(command, "leaderboard", "--format", "json"))
    assert (row["status"], row["dice"] > 0.3) == ("complete", True)
    assert "majority-vote" in (tmp_path / output(command, "report").strip()).read_text()
    assert Path(tmp_path, output(command, "methods", "new", "mine").strip(), "src").is_dir()
