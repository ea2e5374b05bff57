"""Runs majority vote on 260 small phantoms and on ten times as many, each in a new process.

Starting Python, Ray and MLflow costs the same for both, so a run of 20 phantoms is subtracted too.
"""

import harness

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from atlasbench.data.phantom import write_phantom
from atlasbench.spec.keys import PhantomSpec


def measured(cases: int, atlases: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        manifest, _ = write_phantom(PhantomSpec(cases=cases, size=16), folder)
        (folder / "spec.yaml").write_text(
            f"{{dataset: '{manifest}', split: {{run: [0]}}, atlases: {{count: {atlases}}},"
            " methods: [majority-vote]}"
        )
        command = [sys.executable, "-m", "atlasbench", "run", "spec.yaml", "--home", "home"]
        every_cpu = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
        start, peak = time.perf_counter(), 0
        driver = psutil.Popen(command, cwd=folder, env=every_cpu, stdout=subprocess.DEVNULL)
        while driver.poll() is None:
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.1)
        if driver.returncode:
            sys.exit(driver.returncode)
        return {"cases": cases, "s": time.perf_counter() - start, "driver MB": peak // 2**20}


if __name__ == "__main__":
    given = harness.arguments(__doc__, data=False, cases=260, atlases=10)
    start_up, *runs = (measured(n, given.atlases) for n in (20, given.cases, 10 * given.cases))
    for run in runs:
        run["ms a case"] = 1000 * run["s"] / run["cases"]
        run["without start-up"] = 1000 * (run["s"] - start_up["s"]) / (run["cases"] - 20)
    harness.show(runs)
