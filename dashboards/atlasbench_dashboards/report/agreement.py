"""Bland–Altman plots of volumes, as points for the page to draw."""

from dataclasses import dataclass

import numpy as np

from atlasbench_dashboards.statistics import Scores

_WIDTH, _HEIGHT = 300, 140
_WIDTH_OF_A_DIGIT = 7
_REACHES = (5, 10, 20, 30, 50, 100)


@dataclass(frozen=True)
class Agreement:
    """One method's plot, in a box of 300 by 140 that spans ± `reach` percent.

    `levels` are the 2.5th percentile, the mean and the 97.5th, each with its height in the box.
    `ticks` are true volumes, each with its place. `dots` is an SVG path.
    """

    method: str
    reach: int
    levels: list[tuple[float, float]]
    ticks: list[tuple[str, float]]
    dots: str


def agreement_panels(scores: Scores) -> list[Agreement]:
    """A dot for each structure of each case and repeat. All panels have the same axes."""
    truth, percent = scores.values["truth_mm3"], 100 * scores.values["volume_difference"]
    known = ~np.isnan(percent)
    runs = [places[places >= 0] for places in scores.places]
    if not all(known[own].any() for own in runs):
        return []
    wanted = np.median([np.percentile(np.abs(percent[r][known[r]]), 97.5) for r in runs])
    reach = next((each for each in _REACHES if each >= wanted), _REACHES[-1])
    low, high = np.log10(truth[known].min() / 1.1), np.log10(truth[known].max() * 1.1)

    def across(volumes: np.ndarray) -> np.ndarray:
        return np.asarray((np.log10(volumes) - low) / (high - low) * _WIDTH)

    def down(values: np.ndarray) -> np.ndarray:
        return np.asarray((1 - values.clip(-reach, reach) / reach) * _HEIGHT / 2)

    steps = (1,) if high - low > 2 else (1, 2, 5) if high - low > 0.7 else (1, 1.5, 2, 3, 4, 5, 7)
    marks = np.outer(10.0 ** np.arange(-3, 8), steps).ravel()
    marks = marks[(np.log10(marks) >= low) & (np.log10(marks) <= high)]
    panels, ticks = [], _spaced(marks, across(marks))
    for method, own in zip(scores.methods, runs, strict=True):
        volumes, values = truth[own][known[own]], percent[own][known[own]]
        # Dots that would hide each other are drawn once.
        pixels = np.unique(np.round(across(volumes) / 2) * 1000 + np.round(down(values) / 2))
        dots = "".join(
            f"M{2 * (pixel // 1000)} {2 * (pixel % 1000)}h0" for pixel in pixels.astype(int)
        )
        levels = np.array([np.percentile(values, 2.5), values.mean(), np.percentile(values, 97.5)])
        heights = list(zip(levels, down(levels), strict=True))
        panels.append(Agreement(method, reach, heights, ticks, dots))
    return panels


def _spaced(volumes: np.ndarray, places: np.ndarray) -> list[tuple[str, float]]:
    """Without those whose text would touch the one before, or leave the plot."""
    ticks, free_from = [], -np.inf
    for volume, place in zip(volumes, places, strict=True):
        half = _WIDTH_OF_A_DIGIT * len(text := f"{volume:,.8g}") / 2
        if free_from <= place - half and place + half <= _WIDTH + 12:
            ticks.append((text, place))
            free_from = place + half + _WIDTH_OF_A_DIGIT
    return ticks
