"""How a driver follows and stops a training: through the store, which every node shares."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from atlasbench.errors import WorkError
from atlasbench.store import Entry, Store
from atlasbench.store.facts import ProgressFacts


class TrainingStoppedError(WorkError):
    """The driver ended a training before its budget. Its checkpoint is kept."""


@dataclass(frozen=True)
class TrainingChannel:
    """Carries a training's progress to the driver, and the driver's order to stop back.

    Each attempt at a training has a new one, so that an old order reaches no other.
    """

    store: Store
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def report(self, progress: float, scores: Sequence[float] = ()) -> None:
        facts = ProgressFacts(progress=progress, scores=list(scores))
        self.store.put(f"progress/{self.name}", Entry(facts=facts))

    def latest(self) -> ProgressFacts | None:
        """The last report. None until the training has started."""
        return self.store.facts_if_stored(f"progress/{self.name}", ProgressFacts)

    def stop(self) -> None:
        self.store.put(f"progress/{self.name}-stop", Entry())

    def told_to_stop(self) -> bool:
        return self.store.has(f"progress/{self.name}-stop")

    def close(self) -> None:
        for suffix in ("", "-stop"):
            self.store.remove(f"progress/{self.name}{suffix}")


def validation_scores(curves: Iterable[Sequence[Any]]) -> list[float]:
    return [value for name, _, value in curves if name == "validation_dice"]
