"""Lets a prediction stand in for the label map that a scan lacks."""

from dataclasses import dataclass, replace

from atlasbench.data.cases import CheckedFile
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predictions import stored_prediction
from atlasbench.store import Entry


@dataclass(frozen=True)
class AdoptLabels(Job):
    stage = "prepare"
    prediction: str
    scan: CheckedFile

    @property
    def copy(self) -> CheckedFile:
        """What later stages read in place of a label map's file."""
        return replace(self.scan, fingerprint=self.key, copy=self.key)

    def inputs(self) -> object:
        return self.prediction

    def compute(self, worker: Worker) -> Entry:
        labels = stored_prediction(worker.store, self.prediction).canonical()
        return Entry({"array": labels.array, "affine": labels.affine})

    def __str__(self) -> str:
        return f"labelling {self.scan.path}"
