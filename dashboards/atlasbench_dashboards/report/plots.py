"""A board's figures. They grow downwards with the number of methods, to keep names readable."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from atlasbench_dashboards.figures import as_svg, plain_text
from atlasbench_dashboards.formats import printable
from atlasbench_dashboards.palettes import BLUE, SKY, VERMILION
from atlasbench_dashboards.statistics import Scores

_GREY = "#d5d9de"


def plot_boxes(scores: Scores, tied: Collection[str]) -> bytes:
    with plain_text():
        figure = Figure((10, 0.9 + 0.26 * len(scores.methods)), layout="constrained")
        panel = figure.subplots()
        drawn = panel.boxplot(
            [own[~np.isnan(own)] for own in scores.by_subject],
            orientation="horizontal",
            tick_labels=[short_name(name) + " †" * (name in tied) for name in scores.methods],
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


def plot_cost(rows: pd.DataFrame) -> bytes:
    """Points carry their rank, since forty names would cover each other."""
    rows = rows.sort_values("core_seconds")
    front = rows[rows["dice"] == rows["dice"].cummax()]
    span = rows["core_seconds"].max() / rows["core_seconds"].min()
    with plain_text():
        figure = Figure((10, max(3.6, 0.7 + 0.17 * len(rows))), layout="constrained")
        panel = figure.subplots()
        panel.step(
            front["core_seconds"], front["dice"], where="post", color=VERMILION, lw=1, alpha=0.4
        )
        for row in rows.sort_values("rank").itertuples():
            leads = row.Index in front.index
            panel.plot(
                *(row.core_seconds, row.dice, "D" if leads else "o"),
                color=VERMILION if leads else BLUE,
                markersize=5,
                label=f"{row.rank}  {short_name(row.method)}",
            )
            # Of two points that nearly coincide, the cheaper has its number on the left.
            dearer = rows["core_seconds"] / row.core_seconds
            near = (rows["dice"] - row.dice).abs() <= 0.02 * np.ptp(rows["dice"])
            side = -1 if (near & dearer.between(1, span**0.04, "right")).any() else 1
            panel.annotate(
                str(row.rank),
                (row.core_seconds, row.dice),
                (5 * side, -3),
                textcoords="offset points",
                horizontalalignment="left" if side > 0 else "right",
                fontsize=8,
            )
        panel.set(xscale="log", xlabel="core-seconds, registration included", ylabel="mean Dice")
        panel.set_xlim(rows["core_seconds"].min() / 1.3, rows["core_seconds"].max() * 1.3)
        steps = (1, 1.5, 2, 3, 4, 5, 7) if span < 20 else (1, 2, 5) if span < 1000 else (1,)
        panel.xaxis.set_major_locator(LogLocator(subs=steps, numticks=20))
        panel.xaxis.set_major_formatter("{x:,g}")
        panel.xaxis.set_minor_formatter("")
        panel.grid(color="#e5e5e5")
        panel.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside right upper", frameon=False, fontsize=8, labelspacing=0.35)
        return as_svg(figure)


def short_name(name: str) -> str:
    return printable(name if len(name) <= 44 else f"{name[:43]}…")
