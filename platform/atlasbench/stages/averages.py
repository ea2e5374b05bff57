"""Averages the predictions of an ensemble's members, and tries such averages on a labelled case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from atlasbench.data.cases import CheckedFile
from atlasbench.data.sources import source_labels
from atlasbench.imaging.classes import to_classes, to_ids
from atlasbench.imaging.metrics import mean_dice
from atlasbench.imaging.probabilities import averaged
from atlasbench.imaging.volumes import Grid, LabelMap
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.predictions import (
    packed_probabilities,
    stored_prediction,
    stored_probabilities,
)
from atlasbench.store import Entry, Store
from atlasbench.store.facts import AveragesFacts, PredictionFacts
from atlasbench_registry import Probabilities


@dataclass(frozen=True)
class Average(Job):
    """The weighted mean of some predictions of one case. `grid` is the scan's own."""

    stage = "predict"
    case_id: str
    predictions: tuple[str, ...]
    weights: tuple[float, ...]
    ids: tuple[int, ...]
    grid: Grid

    @property
    def expected_memory(self) -> int:
        return _memory(self.grid, len(self.predictions))

    def inputs(self) -> object:
        return self.predictions, self.weights, self.ids

    def compute(self, worker: Worker) -> Entry:
        found = averaged(_opinions(worker.store, self.predictions, self.ids), self.weights)
        labels = LabelMap(to_ids(found.labels, self.ids), self.grid.canonical().affine)
        arrays = {"labels": labels.ordered_like(self.grid).array, "affine": self.grid.affine}
        return Entry(arrays | packed_probabilities(found, self.ids), PredictionFacts(notes={}))

    def __str__(self) -> str:
        return f"averaging the predictions of {self.case_id}"


@dataclass(frozen=True)
class TryAverages(Job):
    """A validation case's Dice under each of some `weightings` of its predictions."""

    stage = "score"
    case_id: str
    predictions: tuple[str, ...]
    weightings: tuple[tuple[int, ...], ...]
    ids: tuple[int, ...]
    truth: CheckedFile

    @property
    def expected_memory(self) -> int:
        return _memory(self.truth.grid, len(self.predictions))

    def inputs(self) -> object:
        return self.predictions, self.weightings, self.ids, self.truth.fingerprint

    def compute(self, worker: Worker) -> Entry:
        opinions = _opinions(worker.store, self.predictions, self.ids)
        truth, dice = to_classes(source_labels(self.truth, worker.store).array, self.ids), []
        for weights in self.weightings:
            used = [opinion for opinion, weight in zip(opinions, weights, strict=True) if weight]
            found = averaged(used, [*filter(None, weights)])
            dice.append(mean_dice(truth, found.labels, len(self.ids)))
        return Entry(facts=AveragesFacts(dice=dice))

    def __str__(self) -> str:
        return f"trying ensembles on {self.case_id}"


def _opinions(store: Store, keys: Sequence[str], ids: tuple[int, ...]) -> list[Probabilities]:
    """A prediction without probabilities is one vote."""
    classes_of = partial(to_classes, ids=ids)
    return [
        stored_probabilities(store, key, classes_of)
        or Probabilities.sure(classes_of(stored_prediction(store, key).canonical().array))
        for key in keys
    ]


def _memory(grid: Grid, members: int) -> int:
    return 2**29 + 16 * (members + 1) * math.prod(grid.shape)
