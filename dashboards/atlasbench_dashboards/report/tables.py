"""The tables of a board's page, and of the overview."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from atlasbench_dashboards.boards import dice_lost, interval, is_tied, mean_and_spread
from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.rankings import has, labelled_of
from atlasbench_dashboards.report.cells import (
    Cell,
    Table,
    dice_with_interval,
    marks_of,
    name_cells,
    number_cell,
    sort_key,
)
from atlasbench_dashboards.report.contents import Board
from atlasbench_dashboards.rescans import rescan_differences
from atlasbench_dashboards.schemes import ranks_by_metric, ranks_by_scheme
from atlasbench_dashboards.significance import ALPHA, fewest_subjects, mean_of_present
from atlasbench_dashboards.statistics import TOO_FEW, TOO_FEW_REPEATS, Scores
from atlasbench_dashboards.subgroups import group_boards

_STAGES = ("prepare", "select", "register", "train", "predict", "score")


def ranking_table(board: Board) -> Table:
    repeated = has(board.rows, "dice_repeat_sd")
    calibrated = has(board.rows, "calibration_error")
    header = [
        *(Cell("Rank"), Cell("Method", style="name")),
        Cell("Dice ± SD", hint="the mean over labels, then cases; the SD of the subjects"),
        *[Cell("SD of repeats", hint="of the mean Dice, between seeds")] * repeated,
        Cell("95% interval", hint="of the mean, over subjects and any repeats"),
        Cell("p against best", hint="Holm-corrected over all pairs"),
        Cell("Detectable", hint="a difference from the best that is found with 80% power"),
        Cell("Rank range", hint="its ranks in 95% of the resamples"),
        Cell("First in", hint="the share of resamples in which it ranks first"),
        *map(Cell, ("ASD mm", "HD95 mm", "NSD")),
        Cell("Missed", hint="structures that only one of truth and prediction holds"),
        *[Cell("Calibration error", hint="0 if its probabilities are true to life")] * calibrated,
    ]
    rows = []
    for row in board.ranked.itertuples():
        sure = pd.notna(row.rank_low)
        ranks = "–".join(dict.fromkeys(map(str, (row.rank_low, row.rank_high)))) if sure else "-"
        rows.append(
            [
                *name_cells(row),
                Cell(mean_and_spread(row), row.dice, "lead" if row.rank == 1 else ""),
                *[number_cell(row.dice_repeat_sd, "dice")] * repeated,
                Cell(interval(row.dice_low, row.dice_high), sort_key(row.dice_low)),
                Cell(_against_best(row), sort_key(row.p_vs_best)),
                number_cell(row.detectable, "dice"),
                Cell(ranks, sort_key(row.rank_low)),
                Cell(f"{row.first_share:.0%}" if sure else "-", sort_key(row.first_share)),
                *(number_cell(getattr(row, c), c) for c in ("asd_mm", "hd95_mm", "nsd", "missed")),
                *[number_cell(row.calibration_error, "dice")] * calibrated,
            ]
        )
    return Table(header, rows)


def loss_table(board: Board) -> Table:
    own = board.ranked.set_index("method")
    columns = {"Dice at home": own["dice_at_home"], "Dice here": own["dice"]}
    return _by_method(board, columns | {"Loses": dice_lost(own)}, "dice")


def scheme_table(board: Board) -> Table:
    """A rank that differs from the board's stands out."""
    assert board.scores
    ranks = ranks_by_scheme(board.scores).join(ranks_by_metric(board.scores))
    rows = [
        [Cell(row.method, row.method, "name")]
        + [
            number_cell(rank, "rank")._replace(style="" if sort_key(rank) == row.rank else "moved")
            for rank in ranks.loc[row.method]
        ]
        for row in board.ranked.itertuples()
    ]
    return Table([Cell("Method", style="name"), *map(Cell, ranks)], rows)


def volume_table(board: Board) -> Table:
    own = board.ranked.set_index("method")
    names = ("precision", "recall", "volume_difference", "volume_error")
    return _by_method(board, {METRICS[name].title: own[name] for name in names}, "dice")


def rescan_table(board: Board) -> Table:
    def shares(differences: pd.Series) -> list[Cell]:
        return [Cell("-") if pd.isna(own) else Cell(f"{own:.2%}", own) for own in differences]

    assert board.scores
    truth, methods = rescan_differences(board.scores)
    header = [Cell("Rank"), Cell("Method", style="name")]
    header += map(Cell, ("Mean of structures", "Median of structures", "All structures together"))
    rows = [
        [*name_cells(row), *shares(methods.loc[row.method])] for row in board.ranked.itertuples()
    ]
    return Table(header, [[Cell(""), Cell("the true labels", style="name"), *shares(truth)], *rows])


def subgroup_table(board: Board, column: str) -> Table:
    parts = board.subgroups[column]
    groups = group_boards(board.rows, parts, column).set_index(["method", "group"], drop=False)
    header = [Cell("Rank"), Cell("Method", style="name")]
    header += [Cell(f"{group} ({own.subject_count})") for group, own in parts.items()]
    rows = []
    for row in board.ranked.itertuples():
        cells = (groups.loc[row.method, group] for group in parts)
        rows.append(
            [*name_cells(row), *(dice_with_interval(c, leads=c["rank"] == 1) for c in cells)]
        )
    return Table(header, rows)


def breakdown_table(board: Board) -> Table:
    columns = {"Weighted by volume": board.ranked.set_index("method")["weighted_dice"]}
    if board.scores:
        bounds = {"small": "under 1,000", "medium": "to 5,000", "large": "over 5,000"}
        columns |= {
            f"{size.title()}, {bounds[size]} mm³": dice
            for size, dice in board.scores.by_size().items()
        }
    metrics = _metrics(board)
    levels = sorted(
        int(name.rpartition("-")[2]) for name in metrics if name.startswith("dice/level-")
    )
    columns |= {f"Ontology level {level}": metrics[f"dice/level-{level}"] for level in levels}
    return _by_method(board, columns, "dice")


def cost_table(board: Board) -> Table:
    titles = {f"seconds/{stage}": f"{stage.title()} s" for stage in _STAGES}
    titles |= {"core_seconds": "Core-seconds", "peak_memory_mb": "Peak MB"}
    titles |= {"parameters": "Parameters", "steps": "Steps"}
    metrics = _metrics(board)
    return _by_method(
        board, {t: metrics[name] for name, t in titles.items() if name in metrics}, "cost"
    )


def significance_grid(scores: Scores) -> Table:
    means = mean_of_present(scores.by_subject, 1)
    rows = []
    for i, method in enumerate(scores.methods):
        cells = [Cell(method, style="name")]
        for j, other in enumerate(scores.methods):
            text, style = ("▲", "better") if means[i] > means[j] else ("▼", "worse")
            text, style = (text, style) if scores.p[i, j] < ALPHA else ("·", "same")
            hint = f"{method} − {other}: {means[i] - means[j]:+.4f}, p {_p(scores.p[i, j])}"
            cells.append(Cell("") if i == j else Cell(text, None, style, hint))
        rows.append(cells)
    return Table([Cell(""), *map(Cell, scores.methods)], rows)


def label_range(scores: Scores) -> tuple[int, int]:
    """The percents at the ends of the colour scale. A few failures do not flatten the rest."""
    low, high = np.nanpercentile(100 * mean_of_present(scores.dice, 1), (3, 100))
    return int(min(low, high - 5).clip(0)), int(np.ceil(max(high, 5)))


def label_grid(scores: Scores) -> Table:
    rows, means = [], mean_of_present(scores.dice, 1).T
    low, high = label_range(scores)
    for label, dice, own_scores in zip(
        scores.labels.itertuples(), means, scores.by_label, strict=True
    ):
        tied = dice == np.nanmax(dice)
        if np.isfinite(own_scores.by_subject).any(0).sum() >= fewest_subjects(len(dice)):
            tied = own_scores.p[1][np.nanargmax(dice)] >= ALPHA
        name = label.label_name + f" ({label.label})" * (label.label_name != str(label.label))
        cells = [
            Cell("-")
            if np.isnan(own)
            else Cell(
                f"{100 * own:.0f}",
                None,
                f"v{round(20 * max(100 * own - low, 0) / (high - low))}" + " top" * bool(top),
            )
            for own, top in zip(dice, tied, strict=True)
        ]
        rows.append([Cell(name, style="name"), *cells])
    return Table([Cell(""), *map(Cell, scores.methods)], rows)


def overview_grid(boards: Sequence[Board], overall: pd.DataFrame) -> Table:
    """Methods by their consensus rank, and then by their mean place on their boards."""
    places = pd.concat([b.rows.assign(place=b.rows["rank"] / len(b.rows)) for b in boards])
    order = places.groupby("method")["place"].mean().sort_values(kind="stable").index
    agreed = dict(zip(overall["method"], overall["consensus_rank"], strict=True))
    header = [Cell("Method", style="name"), *([Cell("Consensus")] if agreed else [])]
    header += [
        Cell(title, hint=b.first["protocol"])
        for b, title in zip(boards, board_names(boards), strict=True)
    ]
    found = [{row.method: row for row in board.rows[::-1].itertuples()} for board in boards]
    rows = []
    for method in dict.fromkeys([*agreed, *order]):
        cells = [Cell(method, method, "name")]
        cells += [number_cell(agreed.get(method), "rank")] if agreed else []
        rows.append(cells + [_standing(own.get(method)) for own in found])
    return Table(header, rows)


def board_names(boards: Sequence[Board], *, with_labelled: bool = True) -> list[str]:
    """A dataset's name, and the board's too where it has several."""
    ids = {(board.first["dataset"], board.first["board"]) for board in boards}
    names = []
    for board in boards:
        name, own, protocol = board.first[["dataset", "board", "protocol"]]
        if sum(dataset == name for dataset, _ in ids) > 1:
            name += f", {protocol.partition(';')[0]} ({own})"
        count = labelled_of(board.rows) if with_labelled else None
        names.append(name + f", {count} labelled" * bool(count))
    return names


def _against_best(row: Any) -> str:
    if row.rank == 1:
        return "best"
    return str(row.vs_best) if row.vs_best in (TOO_FEW, TOO_FEW_REPEATS) else _p(row.p_vs_best)


def _standing(row: Any) -> Cell:
    if row is None or pd.isna(row.rank):
        return Cell(row.status if row else "", hint=row.reason if row else "")
    style = "lead" if row.rank == 1 else "tied" if is_tied(row) else ""
    marks = marks_of(row)
    return Cell(f"{row.dice:.4f} (#{row.rank}){marks}", row.dice, style)


def _metrics(board: Board) -> pd.DataFrame:
    return pd.DataFrame.from_dict({m: own.metrics for m, own in board.details.items()}, "index")


def _by_method(board: Board, columns: dict[str, pd.Series], kind: str) -> Table:
    rows = [
        [*name_cells(row), *(number_cell(own.get(row.method), kind) for own in columns.values())]
        for row in board.ranked.itertuples()
    ]
    return Table([Cell("Rank"), Cell("Method", style="name"), *map(Cell, columns)], rows)


def _p(value: float) -> str:
    return "-" if pd.isna(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"
