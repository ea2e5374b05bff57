"""Takes another tool's label map as a prediction."""

from dataclasses import dataclass

from atlasbench.data.cases import CheckedFile
from atlasbench.data.labels.maps import renumbered
from atlasbench.data.sources import source_labels
from atlasbench.imaging.resampling import resample_labels
from atlasbench.imaging.volumes import Grid
from atlasbench.stages.job import Job, Worker
from atlasbench.store import Entry
from atlasbench.store.facts import PredictionFacts


@dataclass(frozen=True)
class ImportLabelMap(Job):
    """Brings another tool's label map onto its scan's grid.

    `changes` are pairs of the tool's id and ours. `grid` is the scan's own.
    """

    stage = "predict"
    case_id: str
    file: CheckedFile
    changes: tuple[tuple[int, int], ...]
    grid: Grid

    def inputs(self) -> object:
        return self.file.fingerprint, self.changes, self.grid.shape, self.grid.affine.tolist()

    def compute(self, worker: Worker) -> Entry:
        labels = renumbered(source_labels(self.file, worker.store), self.changes)
        labels = resample_labels(labels.ordered_like(self.grid), self.grid)
        return Entry({"labels": labels.array, "affine": labels.affine}, PredictionFacts(notes={}))

    def __str__(self) -> str:
        return f"reading {self.file.path}"
