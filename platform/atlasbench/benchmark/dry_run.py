"""Lists a benchmark's work without doing it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from atlasbench.benchmark.durations import job_seconds
from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.repeats import Repeats, labelled_plans
from atlasbench.data.sources import with_copies
from atlasbench.stages.atlases.register import FindTransform, Register
from atlasbench.stages.averages import Average
from atlasbench.stages.degrade import Degrade, TurnBack
from atlasbench.stages.job import Job
from atlasbench.stages.predict import Predict
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.prepare.scans import PrepareImage, PrepareLabels
from atlasbench.stages.prepare.standardise import Standardise
from atlasbench.stages.prepare.template import BuildTemplate
from atlasbench.stages.programs.run import TakeLabelMap
from atlasbench.stages.runners import Failure, JobRunner, OnScores
from atlasbench.stages.train import Train
from atlasbench.store import Store

# Compressed sizes. A brain on a blank background needs less than these, which fit a crop.
_BYTES_A_VOXEL: dict[type[Job], float] = {
    Degrade: 3.7,
    PrepareImage: 3.0,
    PrepareContrasts: 3.0,
    PrepareLabels: 0.05,
    Standardise: 3.7,
    BuildTemplate: 3.7,
    FindTransform: 5.5,
    Register: 1.9,
    Predict: 0.6,
    Average: 0.6,
    TurnBack: 0.05,
    TakeLabelMap: 0.1,
}
_BYTES_AN_ENTRY = 1000
# Starting Ray, and writing the record and the report.
_SECONDS_BESIDES = 40


def list_work(plan: Plan, store: Store, *, on_a_cluster: bool) -> pd.DataFrame:
    """A row for each stage of each method. Shared work counts for the first method to need it."""
    survey = _Survey(store, plan)
    if on_a_cluster:
        copies = with_copies(plan.dataset)[1]
        missing = [copies[key] for key in store.missing(copies)]
        sizes = (
            math.prod(file.grid.shape) * _BYTES_A_VOXEL[PrepareLabels if file.ids else PrepareImage]
            for file, _ in missing
        )
        counts = len(copies), len(copies) - len(missing), len(missing)
        survey.rows.append(("all", "source", *counts, sum(sizes) / 1e6))
    survey.go_through(plan)
    columns = ["method", "stage", "jobs", "in_store", "to_do", "new_mb"]
    table = pd.DataFrame(survey.rows, columns=columns)
    table = table.groupby(["method", "stage"], sort=False, as_index=False).sum()
    total = {"method": "total", "stage": ""} | {name: table[name].sum() for name in columns[2:]}
    return pd.concat([table, pd.DataFrame([total])], ignore_index=True)


def expected_seconds(plan: Plan, store: Store) -> float:
    """For the work that the store lacks, on this machine."""
    survey = _Survey(store, plan)
    survey.go_through(plan)
    voxels = plan.dataset.tissue_voxels
    return _SECONDS_BESIDES + sum(
        job_seconds(job, voxels, gpu=plan.gpu_memory > 0) for job in survey.all_to_do
    )


class _Survey(JobRunner):
    """Counts jobs in place of running them."""

    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store)
        self.method = ""
        self.rows: list[tuple[str, str, int, int, int, float]] = []
        self.all_to_do: list[Job] = []
        self._seen: set[str] = set()
        self._to_do: Sequence[Job] = ()
        images = (
            PrepareImage(s.image, None, plan.spec.prepare) for s in plan.dataset.scans.values()
        )
        sizes = [math.prod(image.grid.shape) for image in images]
        self._voxels = sum(sizes) / len(sizes)

    def go_through(self, plan: Plan) -> None:
        for repeats in map(Repeats, labelled_plans(plan)):
            done: list[FoldRun] = []
            for configured in sorted(repeats.plan.methods, key=lambda own: bool(own.members)):
                self.method = repeats.plan.row(configured)
                for run in repeats.of(configured):
                    (own := run.among(done)).perform(self)
                    done.append(replace(run, skipped=own.skipped, failure=own.failure))
                    for other in own.elsewhere():
                        other.perform(self)

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        new = {job.key: job for job in jobs if job.key not in self._seen}
        self._seen |= new.keys()
        if new:
            self._to_do = ()
            super().run(title, new.values())
            stage, to_do = next(iter(new.values())).stage, len(self._to_do)
            megabytes = sum(map(self._bytes, self._to_do)) / 1e6
            self.rows.append((self.method, stage, len(new), len(new) - to_do, to_do, megabytes))

    def _execute(
        self, title: str, jobs: Sequence[Job], on_scores: OnScores | None
    ) -> list[Failure]:
        self._to_do = jobs
        self.all_to_do += jobs
        return []

    def _bytes(self, job: Job) -> float:
        if isinstance(job, Train) and job.is_network:
            from atlasbench_registry.network import Network

            network = job.setup.instantiate()
            assert isinstance(network, Network)
            return sum(
                tensor.nbytes for tensor in network.training_recipe.module.state_dict().values()
            )
        return _BYTES_AN_ENTRY + _BYTES_A_VOXEL.get(type(job), 0) * self._voxels
