"""The table of each method's Dice on each label."""

import numpy as np

from atlasbench_dashboards.formats import label_title
from atlasbench_dashboards.report.cells import Cell, Table, sort_key
from atlasbench_dashboards.significance import ALPHA, fewest_subjects, mean_of_present
from atlasbench_dashboards.statistics import Scores

_WORST_NAMED = 5


def label_range(scores: Scores) -> tuple[int, int]:
    """The percents at the ends of the colour scale. A few failures do not flatten the rest."""
    low, high = np.nanpercentile(100 * mean_of_present(scores.dice, 1), (3, 100))
    return int(min(low, high - 5).clip(0)), int(np.ceil(max(high, 5)))


def label_grid(scores: Scores) -> Table:
    low, high = label_range(scores)

    def cell(dice: float, is_top: bool = False) -> Cell:
        if np.isnan(dice):
            return Cell("-")
        shade = round(20 * max(100 * dice - low, 0) / (high - low))
        return Cell(f"{100 * dice:.0f}", round(dice, 4), f"v{shade}" + " top" * bool(is_top))

    rows, means = [], mean_of_present(scores.dice, 1).T
    for name, volume, dice, own_scores in zip(
        _names(scores), scores.labels["truth_mm3"], means, scores.by_label, strict=True
    ):
        tied = dice == np.nanmax(dice)
        if np.isfinite(own_scores.by_subject).any(0).sum() >= fewest_subjects(len(dice)):
            tied = own_scores.p[1][np.nanargmax(dice)] >= ALPHA
        size = Cell(
            "-" if np.isnan(volume) else f"{volume:,.{int(volume < 100)}f}", sort_key(volume)
        )
        rows.append(
            [Cell(name, name, "name", name), cell(np.nanmedian(dice)), *map(cell, dice, tied), size]
        )
    header = [Cell("Label", style="name"), Cell("Median", hint="of the methods")]
    return Table([*header, *map(Cell, scores.methods), Cell("True mm³")], rows)


def worst_labels(scores: Scores) -> list[tuple[str, float]]:
    """The best method's, worst first, each with its Dice. Up to half of the labels."""
    names, dice = _names(scores), mean_of_present(scores.dice[0], 0)
    count = min(_WORST_NAMED, np.isfinite(dice).sum() // 2)
    return [(names[index], dice[index]) for index in np.argsort(dice, kind="stable")[:count]]


def _names(scores: Scores) -> list[str]:
    return [label_title(row.label, row.label_name) for row in scores.labels.itertuples()]
