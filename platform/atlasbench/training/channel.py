"""How a driver follows and stops a training."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from atlasbench.errors import WorkError


class TrainingStoppedError(WorkError):
    """The driver ended a training before its budget. Its checkpoint is kept."""


@dataclass(frozen=True)
class Progress:
    """How much of a training is `done`, and how much is `saved`, from 0 to 1.

    `scores` are its validations so far. `lacks_cuda` says that it cannot use the GPU it was given.
    """

    done: float = 0
    saved: float = 0
    scores: Sequence[float] = ()
    lacks_cuda: bool = False


class TrainingChannel(Protocol):
    def report(self, progress: Progress) -> None: ...

    def told_to_stop(self) -> bool: ...


def validation_scores(curves: Iterable[Sequence[Any]]) -> list[float]:
    return [value for name, _, value in curves if name == "validation_dice"]
