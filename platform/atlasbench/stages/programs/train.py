"""Has another program learn from a fold's training cases."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from atlasbench.data.cases import Scan
from atlasbench.io.programs import program_error
from atlasbench.plugins.programs.program import Workplace
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.job import Worker
from atlasbench.stages.programs.files import images_key, images_of, write_fold
from atlasbench.stages.programs.run import (
    call_in,
    program_key,
    program_memory,
    program_of,
    workplace,
)
from atlasbench.stages.states import pack_folder
from atlasbench.stages.train import TrainingJob
from atlasbench.store import Entry
from atlasbench.training.channel import Progress, TrainingStoppedError, validation_scores

_BUDGET = {"steps", "minutes", "validations"}
_KEPT_FACTS = ("curves", "steps", "parameters", "hardware")


@dataclass(frozen=True)
class TrainProgram(TrainingJob):
    """It is given the training and the validation cases, and no other."""

    setup: MethodSetup
    training: tuple[Scan, ...]
    validation: tuple[Scan, ...]
    spec: TrainingSpec

    @property
    def is_placed_whole(self) -> bool:
        return True

    @property
    def expected_memory(self) -> int:
        return program_memory(self.setup)

    def inputs(self) -> object:
        cases = [
            [(images_key(images_of(scan, self.setup)), scan.label.fingerprint) for scan in part]
            for part in (self.training, self.validation)
        ]
        labels = self.setup.ids, self.setup.task.class_names
        return (
            program_key(self.setup, training=True),
            cases,
            labels,
            self.spec.model_dump(include={*_BUDGET, "device", "cpus"}),
        )

    def compute(self, worker: Worker) -> Entry:
        with workplace(worker, **self.spec.model_dump(include=_BUDGET)) as place:
            write_fold(place.data, self.setup, self.training, self.validation, worker.store)
            follower = _Follower(place, worker, self.checkpoint_key)
            usage = call_in(place, program_of(self.setup).training(place), follower.look)
            model = pack_folder(place.model)
            if not model.arrays:
                raise program_error("the training left its model's folder empty", place.folder)
            said = {name: value for name, value in follower.said().items() if name in _KEPT_FACTS}
        costs = asdict(usage) | {"seconds": usage.seconds + follower.seconds_before}
        return Entry(model.arrays, {**model.facts, **said, **costs})


class _Follower:
    """Passes a program's progress to the driver, and its checkpoints to the store and back."""

    def __init__(self, place: Workplace, worker: Worker, key: str) -> None:
        self._place, self._worker, self._key = place, worker, key
        self.seconds_before = self._saved = 0.0
        if worker.store.has(key):
            entry = worker.store.get(key)
            entry.arrays["state"].tofile(place.checkpoint)
            self.seconds_before, self._saved = entry.facts["seconds"], entry.facts["done"]
        self._started = time.perf_counter()
        self._stored = self._seen = self._edition()

    def look(self) -> None:
        said, channel = self.said(), self._worker.channel
        done, curves = said.get("done", 0), said.get("curves", ())
        # A file that has not changed since the last look is no longer being written.
        before, self._seen = self._seen, self._edition()
        if before == self._seen and before not in (None, self._stored):
            seconds = self.seconds_before + time.perf_counter() - self._started
            arrays = {"state": np.fromfile(self._place.checkpoint, np.uint8)}
            if self._edition() == before:
                entry = Entry(arrays, {"seconds": seconds, "done": done})
                self._worker.store.put(self._key, entry, compress=False)
                self._stored, self._saved = before, done
        if channel:
            scores, latest = validation_scores(curves), said.get("latest", ())
            channel.report(Progress(done, self._saved, scores, False, curves, latest))
            if channel.told_to_stop():
                raise TrainingStoppedError

    def said(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._place.progress.read_text()))
        return {}

    def _edition(self) -> tuple[int, int] | None:
        file = self._place.checkpoint
        return (file.stat().st_ino, file.stat().st_mtime_ns) if file.is_file() else None
