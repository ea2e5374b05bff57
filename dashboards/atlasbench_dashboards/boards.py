"""A leaderboard for people: as text, or as a Markdown or LaTeX table for a paper."""

from typing import Any

import pandas as pd

from atlasbench_dashboards.formats import (
    as_text,
    number,
    printable,
    render,
)
from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.notes import (
    board_notes,
    certainty_notes,
    has_too_few_subjects,
    significance_note,
    without_advice,
)
from atlasbench_dashboards.rankings import has, is_elsewhere, labelled_of, rankings
from atlasbench_dashboards.sheets import Sheet
from atlasbench_dashboards.statistics import ranked_by


def render_leaderboard(boards: pd.DataFrame, form: str) -> str:
    """A titled table for each board with its notes, and the overall rank. CSV and JSON are bare."""
    if form in ("csv", "json"):
        return render(boards, form)
    sections = [
        _as_text(rows) if form == "table" else _for_a_paper(rows).render(form)
        for rows in rankings(boards)
    ]
    if has(boards, "consensus_rank"):
        ranks = boards[["consensus_rank", "method"]].dropna().drop_duplicates()
        ranks = ranks.sort_values([*ranks]).astype(str).set_axis(["Rank", "Method"], axis=1)
        notes = ["`leaderboard --overall` shows what it rests on"] * (form == "table")
        sections.append(Sheet("Overall", ranks, notes).render(form))
    return "\n".join(sections)


def board_title(rows: pd.DataFrame) -> str:
    first, by = rows.iloc[0], ranked_by(rows)
    what = first["protocol"]
    if "group" in rows:
        what = f"{first['column']}: {first['group']}; {first['cases']} test cases"
    if count := labelled_of(rows):
        what += f"; {count} labelled subject{'s' * (count > 1)}"
    order = f"; ranked by {by}, {METRICS[by].best} first" * (by != "dice")
    return f"{first['dataset']}, board {first['board']}: {what}{order}"


def interval(low: float, high: float, metric: str = "dice") -> str:
    if pd.isna(low):
        return "-"
    return (" to " if low < 0 else "–").join(number(float(end), metric) for end in (low, high))


def rank_range(row: Any) -> str:
    if pd.isna(row.rank_low):
        return "-"
    return "–".join(dict.fromkeys(map(str, (row.rank_low, row.rank_high))))


def mean_and_spread(row: Any) -> str:
    return f"{row.dice:.4f}" + (f" ± {row.dice_sd:.4f}" if pd.notna(row.dice_sd) else "")


def is_tied(row: Any) -> bool:
    """With the best, which it is not itself."""
    return bool(pd.notna(row.tied_with_best) and row.tied_with_best and row.rank > 1)


def dice_lost(rows: Any) -> Any:
    """On another site, for one row or for many."""
    return rows.dice_at_home - rows.dice


def _as_text(rows: pd.DataFrame) -> str:
    by = ranked_by(rows)
    ends = ["dice_low", "dice_high"] if by == "dice" else ["metric_low", "metric_high"]
    columns = ["rank", "method", "cases", by, "dice", "asd_mm", "hd95_mm", "nsd", "missed"]
    columns += ["seconds"] * ("group" not in rows) + ["dice_sd"]
    columns += [name for name in ("dice_repeat_sd", "calibration_error") if has(rows, name)]
    shown = rows[[*dict.fromkeys(columns)]]
    if is_elsewhere(rows):
        shown = shown.assign(**{"at home": rows["dice_at_home"], "loses": dice_lost(rows)})
    if METRICS[by].of_cases:
        title = "95% interval" + f" of {by}" * (by != "dice")
        shown = shown.assign(**{title: [interval(a, b, by) for a, b in rows[ends].to_numpy()]})
    notes, tie = _notes(rows), significance_note(rows)
    if tie or has_too_few_subjects(rows):
        shown = shown.assign(**{"vs best": rows.get("vs_best")})
    notes = [f"tied: {tie}"] * bool(tie) + notes
    lines = [printable(board_title(rows)), as_text(shown).rstrip(), *map(printable, notes)]
    return "\n".join(lines) + "\n"


def _notes(rows: pd.DataFrame) -> list[str]:
    return certainty_notes(rows) + board_notes(rows)


def _for_a_paper(rows: pd.DataFrame) -> Sheet:
    by = ranked_by(rows)
    others = ["asd_mm", "hd95_mm", "nsd"] + ["seconds"] * ("group" not in rows)
    others = ["dice_repeat_sd"] * has(rows, "dice_repeat_sd") + others
    others += ["calibration_error"] * has(rows, "calibration_error") + [by] * (by != "dice")

    def cells(row: Any) -> dict[str, str]:
        is_scored = row.status == "complete"
        own = {
            "Rank": number(row.rank, "rank"),
            "Method": row.method,
            "Dice": mean_and_spread(row) if is_scored else "-",
            "95% interval": interval(row.dice_low, row.dice_high),
        }
        for name in others:
            shown = is_scored or name == "seconds"
            own[METRICS[name].title] = number(getattr(row, name) if shown else None, name)
        if is_elsewhere(rows):
            own["Dice at home"] = number(row.dice_at_home, "dice")
            own["Loses"] = number(dice_lost(row), "dice")
        own[METRICS[by].title] += "†" * is_tied(row)
        return own

    legend = "Dice: mean ± SD of the subjects, and its bootstrap interval. Bold: the best."
    if note := significance_note(rows):
        legend += f" †: {note}."
    ranks = enumerate(rows["rank"].fillna(0))
    table = pd.DataFrame(map(cells, rows.itertuples()))
    column = [*table].index(METRICS[by].title)
    best = frozenset((index, column) for index, rank in ranks if rank == 1)
    return Sheet(board_title(rows), table, [legend, *map(without_advice, _notes(rows))], best)
