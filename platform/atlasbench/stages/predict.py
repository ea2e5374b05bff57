"""Segments one case, and restores the user's grid and label ids."""

from dataclasses import asdict, dataclass

from atlasbench.imaging.classes import to_classes, to_ids
from atlasbench.imaging.probabilities import pulled
from atlasbench.imaging.resampling import Transform, resample_labels
from atlasbench.imaging.volumes import Grid, LabelMap
from atlasbench.io.versions import cpu_name
from atlasbench.plugins.calling import checked_prediction, gives_probabilities
from atlasbench.plugins.time_limits import time_limit
from atlasbench.stages.atlases.recent_scans import forget_recent_scans
from atlasbench.stages.inputs import CaseInput, MethodSetup
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predictions import packed_probabilities
from atlasbench.stages.prepare.scans import stored_grid_in_scan
from atlasbench.stages.states import State, load_state
from atlasbench.store import Entry
from atlasbench.store.facts import PredictionFacts
from atlasbench_registry import Method, Probabilities


@dataclass(frozen=True)
class Predict(Job):
    """Segments one case. `grid` is the scan's own."""

    stage = "predict"
    version = 2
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
        labels, found = segment(method, self.setup, self.case, self.grid, worker)
        facts = PredictionFacts(hardware=cpu_name(), notes=method.notes)
        further = packed_probabilities(found, self.setup.ids) if found else {}
        return Entry({"labels": labels.array, "affine": labels.affine, **further}, facts)

    def perform(self, worker: Worker) -> None:
        if not worker.store.is_in_memory:
            forget_recent_scans()
        super().perform(worker)

    def __str__(self) -> str:
        return f"segmenting {self.case.id}"


def segment(
    method: Method, setup: MethodSetup, case: CaseInput, grid: Grid, worker: Worker
) -> tuple[LabelMap, Probabilities | None]:
    """A prepared case's labels on `grid` with the user's ids, and probabilities in RAS order."""
    if method.kind() == "network":
        from atlasbench.training.devices import claim_device
        from atlasbench_registry.network import Network

        assert isinstance(method, Network)
        method.training_recipe.move_to(claim_device(worker.cpus, worker.gpu))
    with time_limit(method, may_exit=bool(worker.node)):
        found = checked_prediction(method, setup.load_case(worker.store, case))
    prepared, wanted = stored_grid_in_scan(worker.store, case.image), grid.canonical()
    labels = LabelMap(to_ids(found.labels, setup.ids), prepared.affine)
    labels = resample_labels(labels.ordered_like(grid), grid)
    if not gives_probabilities(setup.method):
        return labels, None
    if not prepared.matches(wanted):
        classes = to_classes(labels.canonical().array, setup.ids)
        found = pulled(found, Transform.between(wanted, prepared), classes)
    return labels, found
