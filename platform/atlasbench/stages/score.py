"""Scores one prediction. It is the only stage that reads a test case's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from atlasbench.data.cases import CheckedFile
from atlasbench.data.sources import source_labels
from atlasbench.imaging.metrics import grouped_dice, score_labels
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predict import stored_prediction
from atlasbench.store import Entry
from atlasbench.store.facts import ScoreFacts


@dataclass(frozen=True)
class Score(Job):
    """Compares one prediction with the truth.

    `levels` has, for each level of the ontology, the group of each of `ids`, counted from 1.
    """

    stage = "score"
    case_id: str
    prediction: str
    truth: CheckedFile
    ids: tuple[int, ...]
    tolerance_mm: float
    levels: tuple[tuple[int, ...], ...] = ()

    def inputs(self) -> object:
        return self.prediction, self.truth.fingerprint, self.ids, self.tolerance_mm, self.levels

    def compute(self, worker: Worker) -> Entry:
        truth = source_labels(self.truth, worker.store)
        predicted = stored_prediction(worker.store, self.prediction).canonical()
        rows = score_labels(
            truth.array, predicted.array, truth.grid.spacing, self.ids, self.tolerance_mm
        )
        levels = grouped_dice(truth.array, predicted.array, self.ids, self.levels)
        return Entry(facts=ScoreFacts(rows=rows, levels=levels))

    def __str__(self) -> str:
        return f"scoring {self.case_id}"


def ontology_levels(
    paths: Mapping[int, tuple[str, ...]], ids: Sequence[int]
) -> tuple[tuple[int, ...], ...]:
    """From the coarsest level down to the one above the labels themselves."""
    levels = []
    for depth in range(1, max(map(len, paths.values()), default=0)):
        groups: dict[tuple[str, ...], int] = {}
        levels.append(tuple(groups.setdefault(paths[i][:depth], len(groups) + 1) for i in ids))
    return tuple(levels)
