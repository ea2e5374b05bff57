"""How a driver follows a training and stops it: through the store, which every node shares."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from atlasbench.errors import WorkError
from atlasbench.store import Entry, Store


class TrainingStoppedError(WorkError):
    """The driver ended a training before its budget. Its checkpoint is kept."""


@dataclass(frozen=True)
class Line:
    """Each attempt at a training has a new one, so that an old order to stop reaches no other."""

    store: Store
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def tell(self, progress: float, scores: Sequence[float] = ()) -> None:
        facts = {"progress": progress, "scores": scores}
        self.store.put(f"progress/{self.name}", Entry(facts=facts))

    def heard(self) -> dict[str, Any]:
        """What was last told. Empty until the training has started."""
        return self.store.facts_if_stored(f"progress/{self.name}")

    def stop(self) -> None:
        self.store.put(f"progress/{self.name}-stop", Entry())

    def told_to_stop(self) -> bool:
        return self.store.has(f"progress/{self.name}-stop")

    def close(self) -> None:
        for suffix in ("", "-stop"):
            self.store.remove(f"progress/{self.name}{suffix}")


def validation_scores(curves: Iterable[Sequence[Any]]) -> list[float]:
    return [value for name, _, value in curves if name == "validation_dice"]
