"""Every script under `benchmarks/` starts. What they measure is for no test to judge."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
SCRIPTS = sorted(path.relative_to(BENCHMARKS).as_posix() for path in BENCHMARKS.rglob("*.py"))


@pytest.fixture
def start(monkeypatch, capsys):
    def run(script, *arguments, name="__main__"):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        # The harness sets thread counts for its whole process.
        with mock.patch.dict(os.environ):
            defined = runpy.run_path(str(BENCHMARKS / script), run_name=name)
        return defined, capsys.readouterr().out

    return run


@pytest.mark.parametrize("script", SCRIPTS)
def test_it_imports_and_reads_its_arguments(start, script, capsys):
    if "harness.arguments(" not in (BENCHMARKS / script).read_text():
        assert start(script, name="imported")[0]["__doc__"]
        return
    with pytest.raises(SystemExit) as ended:
        start(script, "--help")
    assert (ended.value.code, capsys.readouterr().out[:6]) == (0, "usage:")


def test_the_leaderboards_benchmark_runs_at_a_small_size(start):
    sizes = "--datasets", 1, "--methods", 2, "--cases", 6, "--labels", 2
    assert "times as fast as SciPy" in start("speed/leaderboard.py", *sizes)[1]


def test_the_simulation_of_false_findings_runs_at_a_small_size(start):
    rates = start("false_findings.py", name="imported")[0]["rates"]
    rates.__globals__["BOARDS"] = 20
    assert rates(15, 0.005)["3 repeats"].endswith("%")


@pytest.mark.slow
def test_the_gpus_benchmark_runs_small_on_a_cpu_without_ray_or_mlflow(tmp_path):
    for name in ("ray", "mlflow"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    command = [sys.executable, BENCHMARKS / "speed/gpu.py", "all", "--families", "2"]
    hidden = os.environ | {"PYTHONPATH": str(tmp_path), "CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(command, env=hidden, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "times MONAI" in done.stdout and "|          True |" in done.stdout
