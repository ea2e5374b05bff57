"""Times a one-worker training from being scheduled to the end of its first step.

`unet` trains for one step on miccai2012, on a new Ray instance whose workers have only prepared
the scans. Saving the model is included.
"""

import harness

import tempfile
from collections.abc import Iterable
from pathlib import Path

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.planning import make_plan
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.io.home import Home
from atlasbench.io.progress import Display
from atlasbench.spec.loading import load_spec
from atlasbench.stages.job import Job
from atlasbench.stages.runners import OnScores
from atlasbench.store import Store


class UpToTraining(Executor):
    """Times the training, and leaves out what would follow it."""

    seconds = 0.0

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        if title.endswith("train"):
            _, self.seconds = harness.timed(super().run, title, jobs)
        elif not self.seconds:
            super().run(title, jobs)


def seconds_to_first_step(data: Path, home: Home, recipe: str) -> float:
    keys = {
        "split.validation": 0,
        "training": {"steps": 1, "recipe": recipe},
        "network_params": {"channels": 16, "patch": [32, 32, 32]},
    }
    plan = make_plan(load_spec("whole-brain", data / "miccai2012", ["unet"], keys), home)
    run = FoldRun(plan, plan.methods[0], plan.folds[0])
    with UpToTraining(Store(home.store), Display()) as executor:
        run.perform(executor)
    assert not run.failure, run.failure
    return executor.seconds


if __name__ == "__main__":
    given = harness.arguments(__doc__)
    with tempfile.TemporaryDirectory(prefix="atlasbench-start-") as name:
        harness.show(
            [
                {"recipe": recipe, "s": seconds_to_first_step(given.data, Home(Path(name)), recipe)}
                for recipe in ("own", "whole-brain")
            ]
        )
