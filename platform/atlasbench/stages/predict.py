"""Segments one case, and restores the user's grid and label ids."""

from dataclasses import asdict, dataclass

from atlasbench.imaging.classes import to_ids
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Grid, LabelMap
from atlasbench.io.versions import cpu_name
from atlasbench.plugins.calling import checked_prediction
from atlasbench.plugins.time_limits import time_limit
from atlasbench.stages.atlases.recent_scans import forget_recent_scans
from atlasbench.stages.inputs import CaseInput, MethodSetup
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.prepare.scans import stored_grid_in_scan
from atlasbench.stages.states import State, load_state
from atlasbench.store import Entry, Store
from atlasbench.store.facts import PredictionFacts
from atlasbench_registry import Method


@dataclass(frozen=True)
class Predict(Job):
    """Segments one case. `grid` is the scan's own."""

    stage = "predict"
    setup: MethodSetup
    state: State | None
    case: CaseInput
    grid: Grid
    may_use_gpu: bool = False

    @property
    def uses_gpu(self) -> bool:
        return self.may_use_gpu

    @property
    def expected_memory(self) -> int:
        return self.setup.expected_memory

    def inputs(self) -> object:
        state = self.state and (self.state.key, self.state.digest)
        return self.setup.identity(), state, asdict(self.case), self.grid.affine.tolist()

    def compute(self, worker: Worker) -> Entry:
        method = self.setup.instantiate()
        if self.state:
            load_state(method, worker.store, self.state)
        labels = segment(method, self.setup, self.case, self.grid, worker)
        facts = PredictionFacts(hardware=cpu_name(), notes=method.notes)
        return Entry({"labels": labels.array, "affine": labels.affine}, facts)

    def perform(self, worker: Worker) -> None:
        if not worker.store.is_in_memory:
            forget_recent_scans()
        super().perform(worker)

    def __str__(self) -> str:
        return f"segmenting {self.case.id}"


def segment(
    method: Method, setup: MethodSetup, case: CaseInput, grid: Grid, worker: Worker
) -> LabelMap:
    """The labels of a prepared case, on `grid` and with the user's ids."""
    if method.kind() == "network":
        from atlasbench.training.devices import claim_device
        from atlasbench_registry.network import Network

        assert isinstance(method, Network)
        method.training_recipe.move_to(claim_device(worker.cpus, worker.gpu))
    with time_limit(method, may_exit=bool(worker.node)):
        classes = checked_prediction(method, setup.load_case(worker.store, case))
    affine = stored_grid_in_scan(worker.store, case.image).affine
    return resample_labels(LabelMap(to_ids(classes, setup.ids), affine).ordered_like(grid), grid)


def stored_prediction(store: Store, key: str) -> LabelMap:
    arrays = store.get(key).arrays
    return LabelMap(arrays["labels"], arrays["affine"])
