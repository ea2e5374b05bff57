"""Training curves as points for the page to draw, since a figure for each run is too slow."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

_MOST_POINTS = 100


@dataclass(frozen=True)
class Panel:
    """One training curve, ready to draw.

    `lines` has each fold's SVG points, in a box of 300 by 120.
    """

    title: str
    steps: int
    low: float
    high: float
    lines: dict[str, str]


def curve_panels(curves: Mapping[str, Sequence[tuple[int, float]]]) -> list[Panel]:
    by_title: defaultdict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for name, points in sorted(curves.items()):
        fold, _, title = name.partition("/")
        by_title[title][fold] = _thinned(np.array(sorted(points), float))
    panels = []
    for title, folds in by_title.items():
        (_, low), (steps, high) = (
            end(np.concatenate([*folds.values()]), 0) for end in (np.min, np.max)
        )
        lines = {
            fold: " ".join(
                f"{300 * step / (steps or 1):.1f},{120 * (high - value) / (high - low or 1):.1f}"
                for step, value in points
            )
            for fold, points in folds.items()
        }
        name = title.replace("loss/", "loss of the ").replace("_dice", " Dice")
        panels.append(Panel(name, int(steps), low, high, lines))
    return panels


def _thinned(points: np.ndarray) -> np.ndarray:
    """A training of days has a point for every few seconds."""
    parts = np.array_split(points, min(len(points), _MOST_POINTS))
    return np.array([(part[-1, 0], part[:, 1].mean()) for part in parts])
