"""Lists a benchmark's work without doing it."""

import math
from collections.abc import Iterable

import pandas as pd

from atlasbench.cluster.executor import Executor
from atlasbench.cluster.requests import OnScores
from atlasbench.pipeline import FoldRun
from atlasbench.plan import Plan
from atlasbench.progress import Display
from atlasbench.stages.job import Job
from atlasbench.stages.predict import Predict
from atlasbench.stages.prepare import PrepareImage, PrepareLabels
from atlasbench.stages.register import FindTransform, Register
from atlasbench.stages.standardise import Standardise
from atlasbench.stages.template import BuildTemplate
from atlasbench.stages.train import Train
from atlasbench.store import Store

# Compressed sizes. A brain on a blank background needs less than these, which fit a crop.
_BYTES_A_VOXEL: dict[type[Job], float] = {
    PrepareImage: 3.0,
    PrepareLabels: 0.05,
    Standardise: 3.7,
    BuildTemplate: 3.7,
    FindTransform: 5.5,
    Register: 1.9,
    Predict: 0.05,
}
_BYTES_AN_ENTRY = 1000


def list_work(plan: Plan, store: Store) -> pd.DataFrame:
    """A row for each stage of each method. Shared work counts for the first method to need it."""
    survey = _Survey(store, plan)
    for entrant in plan.entrants:
        for fold in plan.folds:
            survey.method = entrant.label
            FoldRun(plan, entrant, fold).perform(survey)
    columns = ["method", "stage", "jobs", "in_store", "to_do", "new_mb"]
    table = pd.DataFrame(survey.rows, columns=columns)
    table = table.groupby(["method", "stage"], sort=False, as_index=False).sum()
    total = {"method": "total", "stage": ""} | {name: table[name].sum() for name in columns[2:]}
    return pd.concat([table, pd.DataFrame([total])], ignore_index=True)


class _Survey(Executor):
    def __init__(self, store: Store, plan: Plan) -> None:
        super().__init__(store, Display())
        self.method = ""
        self.rows: list[tuple[str, str, int, int, int, float]] = []
        self._seen: set[str] = set()
        sizes = [math.prod(image.grid.shape) for image in plan.images.values()]
        self._voxels = sum(sizes) / len(sizes)

    def run(self, title: str, jobs: Iterable[Job], on_scores: OnScores | None = None) -> None:
        new = {job.key: job for job in jobs if job.key not in self._seen}
        self._seen |= new.keys()
        if new:
            missing = [new[key] for key in self.store.missing(new)]
            megabytes = sum(map(self._bytes, missing)) / 1e6
            stage, counts = next(iter(new.values())).stage, (len(new) - len(missing), len(missing))
            self.rows.append((self.method, stage, len(new), *counts, megabytes))

    def _bytes(self, job: Job) -> float:
        if isinstance(job, Train) and job.is_network:
            from atlasbench_registry.network import Network

            network = job.recipe.instantiate()
            assert isinstance(network, Network)
            return sum(tensor.nbytes for tensor in network.module.state_dict().values())
        return _BYTES_AN_ENTRY + _BYTES_A_VOXEL.get(type(job), 0) * self._voxels
