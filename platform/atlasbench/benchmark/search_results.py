"""What a search found."""

from dataclasses import dataclass
from typing import Any, Literal

Scale = Literal["choice", "linear", "log"]


@dataclass(frozen=True)
class Trial:
    """One tried setting and its validation Dice.

    `curve` holds a network's validations. A stopped trial's `dice` is the last of them.
    """

    settings: dict[str, Any]
    status: Literal["complete", "stopped", "failed"]
    dice: float | None
    curve: list[float]
    reason: str = ""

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
