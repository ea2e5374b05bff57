"""How a driver follows and stops a training."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from atlasbench.errors import WorkError

Point = Sequence[Any]
"""A curve's name, a step and a value."""


class TrainingStoppedError(WorkError):
    """The driver ended a training before its budget. Its checkpoint is kept."""


@dataclass(frozen=True)
class Progress:
    """How much of a training is `done`, and how much is `saved`, from 0 to 1.

    `scores` are its validations so far. `lacks_cuda` says that it cannot use the GPU it was given.
    `curves` are the points that its model will keep, and `latest` the losses of its last steps.
    """

    done: float = 0
    saved: float = 0
    scores: Sequence[float] = ()
    lacks_cuda: bool = False
    curves: Sequence[Point] = ()
    latest: Sequence[Point] = ()


class TrainingChannel(Protocol):
    def report(self, progress: Progress) -> None: ...

    def told_to_stop(self) -> bool: ...


def validation_scores(curves: Iterable[Point]) -> list[float]:
    return [value for name, _, value in curves if name == "validation_dice"]
