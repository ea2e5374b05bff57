"""A board's figures. They grow downwards with the number of methods, to keep names readable."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from atlasbench_dashboards.figures import as_svg, plain_text
from atlasbench_dashboards.formats import printable
from atlasbench_dashboards.palettes import BLUE, SKY, VERMILION
from atlasbench_dashboards.statistics import Scores

_GREY = "#d5d9de"
_WIDE, _NARROW = 10, 4.2


class Plot(NamedTuple):
    """One figure as two SVG files: for a desk, and for a phone."""

    wide: bytes
    narrow: bytes


def plot_boxes(scores: Scores, tied: Collection[str]) -> Plot:
    return Plot(*(_boxes(scores, tied, width) for width in (_WIDE, _NARROW)))


def plot_cost(rows: pd.DataFrame, merit: str = "dice", title: str = "mean Dice") -> Plot:
    return Plot(*(_cost(rows.assign(merit=rows[merit]), title, own) for own in (_WIDE, _NARROW)))


def _boxes(scores: Scores, tied: Collection[str], width: float) -> bytes:
    with plain_text():
        figure = Figure((width, 0.9 + 0.26 * len(scores.methods)), layout="constrained")
        panel = figure.subplots()
        drawn = panel.boxplot(
            [own[~np.isnan(own)] for own in scores.by_subject],
            orientation="horizontal",
            tick_labels=[
                short_name(name, width) + " †" * (name in tied) for name in scores.methods
            ],
            widths=0.6,
            patch_artist=True,
            medianprops={"color": "black"},
            flierprops={"markersize": 3, "markeredgecolor": "#555555"},
        )
        for index, (box, name) in enumerate(zip(drawn["boxes"], scores.methods, strict=True)):
            box.set_facecolor(SKY if index == 0 or name in tied else _GREY)
        panel.invert_yaxis()
        panel.set_xlabel("Dice of each subject")
        panel.tick_params(axis="x", labeltop=len(scores.methods) > 15)
        panel.grid(axis="x", color="#e5e5e5")
        panel.spines[["top", "right"]].set_visible(False)
        return as_svg(figure)


def _cost(rows: pd.DataFrame, title: str, width: float) -> bytes:
    """Points carry their rank, since forty names would cover each other."""
    rows = rows.sort_values("core_seconds")
    front = rows[rows["merit"] == rows["merit"].cummax()]
    span = rows["core_seconds"].max() / rows["core_seconds"].min()
    with plain_text():
        is_wide = width == _WIDE
        height = max(3.6, 0.7 + 0.17 * len(rows)) if is_wide else 4 + 0.085 * len(rows)
        figure = Figure((width, height), layout="constrained")
        panel = figure.subplots()
        panel.step(
            front["core_seconds"], front["merit"], where="post", color=VERMILION, lw=1, alpha=0.4
        )
        for row in rows.sort_values("rank").itertuples():
            leads = row.Index in front.index
            panel.plot(
                *(row.core_seconds, row.merit, "D" if leads else "o"),
                color=VERMILION if leads else BLUE,
                markersize=5,
                label=f"{row.rank}  {short_name(row.method, width)}",
            )
            # Of two points that nearly coincide, the cheaper has its number on the left.
            dearer = rows["core_seconds"] / row.core_seconds
            near = (rows["merit"] - row.merit).abs() <= 0.02 * np.ptp(rows["merit"])
            side = -1 if (near & dearer.between(1, span**0.04, "right")).any() else 1
            panel.annotate(
                str(row.rank),
                (row.core_seconds, row.merit),
                (5 * side, -3),
                textcoords="offset points",
                horizontalalignment="left" if side > 0 else "right",
                fontsize=8,
            )
        panel.set(xscale="log", xlabel="core-seconds, registration included", ylabel=title)
        panel.set_xlim(rows["core_seconds"].min() / 1.3, rows["core_seconds"].max() * 1.3)
        steps = (1, 1.5, 2, 3, 4, 5, 7) if span < 20 else (1, 2, 5) if span < 1000 else (1,)
        steps = steps if is_wide or span < 3 else (1, 2, 5) if span < 50 else (1,)
        panel.xaxis.set_major_locator(LogLocator(subs=steps, numticks=20))
        panel.xaxis.set_major_formatter("{x:,g}")
        panel.xaxis.set_minor_formatter("")
        panel.grid(color="#e5e5e5")
        panel.spines[["top", "right"]].set_visible(False)
        figure.legend(
            loc="outside right upper" if is_wide else "outside lower center",
            ncols=1 if is_wide else 2,
            frameon=False,
            fontsize=8,
            labelspacing=0.35,
        )
        return as_svg(figure)


def short_name(name: str, width: float = _WIDE) -> str:
    most = 44 if width == _WIDE else 24
    return printable(name if len(name) <= most else f"{name[: most - 1]}…")
