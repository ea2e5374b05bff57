"""A search's score against each of its parameters."""

import math
from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from atlasbench_dashboards.figures import as_png, plain_text
from atlasbench_dashboards.palettes import BLUE, VERMILION

# A shape for each, so that colour is never the only cue.
_STYLES = {
    "complete": {"marker": "o", "color": BLUE, "s": 40},
    "stopped": {"marker": "x", "color": "#777777", "s": 40},
    "winner": {"marker": "*", "color": VERMILION, "s": 180},
}
_NAMES = {"complete": "complete", "stopped": "stopped early, at this score", "winner": "winner"}


def plot_search(trials: pd.DataFrame, scales: Mapping[str, str], title: str) -> bytes:
    """A PNG. `trials` has `status`, `validation_dice`, and a column for each key of `scales`."""
    columns = min(3, len(scales))
    rows = math.ceil(len(scales) / columns)
    with plain_text():
        figure = Figure((1.5 + 3.5 * columns, 0.8 + 3 * rows), dpi=130, layout="constrained")
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for panel, (key, scale) in zip(panels, scales.items(), strict=False):
            _draw(panel, trials, key, scale)
        for panel in panels[len(scales) :]:
            panel.set_visible(False)
        for panel in panels[::columns]:
            panel.set_ylabel("Dice on the validation cases")
        figure.suptitle(f"{title}: {len(trials)} trials")
        handles, names = panels[0].get_legend_handles_labels()
        figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)
        return as_png(figure)


def _draw(panel: Axes, trials: pd.DataFrame, key: str, scale: str) -> None:
    positions = trials[key]
    if scale == "choice":
        numeric = pd.api.types.is_numeric_dtype(positions)
        choices = (positions.sort_values() if numeric else positions).map(str).unique().tolist()
        positions = positions.map(str).map(choices.index)
        panel.set_xticks(range(len(choices)), choices, rotation=30 * (len("".join(choices)) > 36))
        panel.set_xlim(-0.5, len(choices) - 0.5)
    elif scale == "log":
        panel.set_xscale("log")
        if positions.max() / positions.min() < 300:
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
    for status, style in _STYLES.items():
        if (own := trials["status"] == status).any():
            dice = trials["validation_dice"][own]
            panel.scatter(positions[own], dice, label=_NAMES[status], zorder=3, **style)  # type: ignore[arg-type]
    panel.set_xlabel(key)
    panel.grid(axis="y", color="#e5e5e5")
    panel.spines[["top", "right"]].set_visible(False)
