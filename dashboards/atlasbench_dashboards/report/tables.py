"""The tables of a board's page."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from atlasbench_dashboards.boards import dice_lost, interval, mean_and_spread, rank_range
from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.rankings import has, labelled_of
from atlasbench_dashboards.report.cells import (
    Cell,
    Table,
    dice_with_interval,
    name_cells,
    number_cell,
    sort_key,
)
from atlasbench_dashboards.report.contents import Board
from atlasbench_dashboards.rescans import rescan_differences
from atlasbench_dashboards.schemes import ranks_by_metric, ranks_by_scheme
from atlasbench_dashboards.significance import ALPHA, mean_of_present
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
        rows.append(
            [
                *name_cells(row),
                Cell(mean_and_spread(row), row.dice, "lead" if row.rank == 1 else ""),
                *[number_cell(row.dice_repeat_sd, "dice")] * repeated,
                Cell(interval(row.dice_low, row.dice_high), sort_key(row.dice_low)),
                Cell(_against_best(row), sort_key(row.p_vs_best)),
                number_cell(row.detectable, "dice"),
                Cell(rank_range(row), sort_key(row.rank_low)),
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
