"""Scores one prediction. No other stage reads a test case's labels."""

from dataclasses import dataclass

from atlasbench.data.cases import CheckedFile
from atlasbench.data.sources import source_labels
from atlasbench.metrics import score_labels
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predict import stored_prediction
from atlasbench.store import Entry


@dataclass(frozen=True)
class Score(Job):
    stage = "score"
    case_id: str
    prediction: str
    truth: CheckedFile
    ids: tuple[int, ...]
    tolerance_mm: float

    def inputs(self) -> object:
        return self.prediction, self.truth.fingerprint, self.ids, self.tolerance_mm

    def compute(self, worker: Worker) -> Entry:
        truth = source_labels(self.truth, worker.store)
        predicted = stored_prediction(worker.store, self.prediction).canonical()
        rows = score_labels(
            truth.array, predicted.array, truth.grid.spacing, self.ids, self.tolerance_mm
        )
        return Entry(facts={"rows": rows})

    def __str__(self) -> str:
        return f"scoring {self.case_id}"
