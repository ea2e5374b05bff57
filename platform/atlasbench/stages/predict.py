"""Segments one case, and restores the user's grid and label ids."""

from dataclasses import dataclass

from atlasbench.imaging.classes import to_ids
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Grid, LabelMap
from atlasbench.io.versions import cpu_name
from atlasbench.plugins.calling import checked_prediction
from atlasbench.stages.atlases.recent_scans import forget_recent_scans
from atlasbench.stages.inputs import CaseInput, Recipe, as_key
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_grid_in_scan
from atlasbench.stages.states import load_model
from atlasbench.store import Entry, Store
from atlasbench.store.facts import PredictionFacts
from atlasbench_registry import Method


@dataclass(frozen=True)
class Model:
    """The store key of what a method learnt, and a hash of it: training again may change it."""

    key: str
    digest: str
    may_use_gpu: bool = False


@dataclass(frozen=True)
class Predict(Job):
    """Segments one test case.

    `grid` is the scan's own.
    """

    stage = "predict"
    recipe: Recipe
    model: Model | None
    case: CaseInput
    grid: Grid

    @property
    def uses_gpu(self) -> bool:
        return self.model is not None and self.model.may_use_gpu

    @property
    def expected_memory(self) -> int:
        return self.recipe.expected_memory

    def inputs(self) -> object:
        model = self.model and (self.model.key, self.model.digest)
        return self.recipe.description(), model, as_key(self.case), self.grid.affine.tolist()

    def compute(self, worker: Worker) -> Entry:
        method = self.recipe.instantiate()
        if self.model:
            load_model(method, worker.store.get(self.model.key))
        labels = segment(method, self.recipe, self.case, self.grid, worker)
        facts = PredictionFacts(hardware=cpu_name(), notes=method.notes)
        return Entry({"labels": labels.array, "affine": labels.affine}, facts)

    def perform(self, worker: Worker) -> None:
        forget_recent_scans()
        super().perform(worker)

    def __str__(self) -> str:
        return f"segmenting {self.case.id}"


def segment(
    method: Method, recipe: Recipe, case: CaseInput, grid: Grid, worker: Worker
) -> LabelMap:
    """The labels of a prepared case, on `grid` and with the user's ids."""
    if method.kind() == "network":
        from atlasbench.training.devices import claim_device
        from atlasbench_registry.network import Network

        assert isinstance(method, Network)
        method.move_to(claim_device(worker.cpus, worker.gpu))
    classes = checked_prediction(method, recipe.load_case(worker.store, case))
    affine = stored_grid_in_scan(worker.store, case.image).affine
    return resample_labels(LabelMap(to_ids(classes, recipe.ids), affine).ordered_like(grid), grid)


def stored_prediction(store: Store, key: str) -> LabelMap:
    arrays = store.get(key).arrays
    return LabelMap(arrays["labels"], arrays["affine"])
