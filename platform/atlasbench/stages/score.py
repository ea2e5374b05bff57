"""Scores one prediction. It is the only stage that reads a test case's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from atlasbench.data.cases import CheckedFile, Renumbering
from atlasbench.data.sources import source_labels
from atlasbench.imaging.classes import to_classes, with_ids_changed
from atlasbench.imaging.metrics import grouped_dice, score_labels
from atlasbench.imaging.probabilities import calibration_errors
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predictions import stored_prediction, stored_probabilities
from atlasbench.store import Entry, Store
from atlasbench.store.facts import ScoreFacts
from atlasbench_registry import Labels


@dataclass(frozen=True)
class Score(Job):
    """Compares one prediction with the truth.

    `levels` has, for each level of the ontology, the group of each of `ids`, counted from 1.
    On another site, a `renumbering` leads to the labels that both sides share.
    """

    stage = "score"
    version = 2
    case_id: str
    prediction: str
    truth: CheckedFile
    ids: tuple[int, ...]
    tolerance_mm: float
    levels: tuple[tuple[int, ...], ...] = ()
    renumbering: Renumbering | None = None

    def inputs(self) -> object:
        scored = self.ids, self.tolerance_mm, self.levels, self.renumbering
        return self.prediction, self.truth.fingerprint, *scored

    def compute(self, worker: Worker) -> Entry:
        (truth, predicted), ids = self.label_maps(worker.store), (0, *self.ids)
        spacing = self.truth.grid.canonical().spacing
        rows = score_labels(truth, predicted, spacing, self.ids, self.tolerance_mm)
        if found := stored_probabilities(
            worker.store, self.prediction, lambda labels: to_classes(self._as_scored(labels), ids)
        ):
            errors = calibration_errors(to_classes(truth, ids), found, len(ids))
            for row in rows:
                row["calibration_error"] = float(errors[ids.index(int(row["label"]))])
        levels = grouped_dice(truth, predicted, self.ids, self.levels)
        return Entry(facts=ScoreFacts(rows=rows, levels=levels))

    def label_maps(self, store: Store) -> tuple[Labels, Labels]:
        """The true and the predicted ids, in RAS order."""
        truth = source_labels(self.truth, store).array
        truth = with_ids_changed(truth, self.renumbering.true) if self.renumbering else truth
        return truth, self._as_scored(stored_prediction(store, self.prediction).canonical().array)

    def _as_scored(self, predicted: Labels) -> Labels:
        changes = self.renumbering
        return with_ids_changed(predicted, changes.predicted) if changes else predicted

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
