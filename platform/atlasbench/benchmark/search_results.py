"""What a search found."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

_RESAMPLES = 2000

Scale = Literal["choice", "linear", "log"]


@dataclass(frozen=True)
class Trial:
    """One tried setting and its validation Dice.

    `curve` holds a network's validations. A stopped trial's `dice` is the last of them.
    `by_subject` has each validation subject's Dice, if the trial is complete.
    """

    settings: dict[str, Any]
    status: Literal["complete", "stopped", "failed"]
    dice: float | None
    curve: list[float]
    reason: str = ""
    by_subject: list[float] = field(default_factory=list)

    def __str__(self) -> str:
        settings = ", ".join(
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in self.settings.items()
        )
        if self.dice is None:
            return f"{settings}: failed: {self.reason}"
        stopped = f", stopped at validation {len(self.curve)}" if self.status == "stopped" else ""
        return f"{settings}: validation Dice {self.dice:.4f}{stopped}"


@dataclass(frozen=True)
class Search:
    """The trials of one method on one fold.

    Each fold has its own: one fold's validation cases are another's test cases.
    """

    fold: int
    scales: dict[str, Scale]
    trials: list[Trial]

    @property
    def winner(self) -> Trial | None:
        complete = (trial for trial in self.trials if trial.status == "complete")
        return max(complete, key=lambda trial: trial.dice or 0, default=None)

    @property
    def subjects(self) -> int:
        return len(self.winner.by_subject) if self.winner else 0

    @property
    def certainty(self) -> float:
        """The share of resamples of the validation subjects in which the winner leads alone."""
        if not (winner := self.winner) or self.subjects < 2:
            return 0.0
        others = [t for t in self.trials if t is not winner and len(t.by_subject) == self.subjects]
        scores = np.array([each.by_subject for each in (winner, *others)])
        drawn = np.random.default_rng(0).integers(self.subjects, size=(_RESAMPLES, self.subjects))
        means = scores[:, drawn].mean(2)
        return float((means[0] > means[1:]).all(0).mean())
