"""Takes another tool's label map as a prediction."""

from dataclasses import dataclass

from atlasbench.data.cases import CheckedFile
from atlasbench.data.sources import source_labels
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Grid
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Entry
from atlasbench.store.facts import PredictionFacts


@dataclass(frozen=True)
class ImportLabelMap(Job):
    """Brings another tool's label map onto its scan's own `grid`."""

    stage = "predict"
    case_id: str
    file: CheckedFile
    grid: Grid

    def inputs(self) -> object:
        return self.file.fingerprint, self.grid.shape, self.grid.affine.tolist()

    def compute(self, worker: Worker) -> Entry:
        labels = source_labels(self.file, worker.store)
        labels = resample_labels(labels.ordered_like(self.grid), self.grid)
        return Entry({"labels": labels.array, "affine": labels.affine}, PredictionFacts(notes={}))

    def __str__(self) -> str:
        return f"reading {self.file.path}"
