"""A leaderboard for people: as text, or as a Markdown or LaTeX table for a paper."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from atlasbench_dashboards.formats import (
    as_text,
    markdown_table,
    markdown_text,
    number,
    printable,
    render,
)
from atlasbench_dashboards.significance import ALPHA
from atlasbench_dashboards.statistics import consensus

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "³": r"$^3$"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {"±": r"$\pm$", "†": r"$^\dagger$", "–": "--", "×": r"$\times$", "[": "{[}"}


@dataclass(frozen=True)
class _Sheet:
    """A titled table for a paper.

    Cells are plain text. Those named in `bold`, by row and column, stand out.
    """

    title: str
    cells: pd.DataFrame
    notes: list[str]
    bold: frozenset[tuple[int, str]] = frozenset()

    def rows(self, plain: Callable[[str], str], bold: str) -> list[list[str]]:
        return [[*map(plain, self.cells)]] + [
            [
                bold % plain(cell) if (index, column) in self.bold else plain(cell)
                for column, cell in row.items()
            ]
            for index, row in enumerate(self.cells.to_dict("records"))
        ]

    @property
    def numeric(self) -> list[bool]:
        return [column.lower() != "method" for column in self.cells]


def render_leaderboard(boards: pd.DataFrame, form: str) -> str:
    """A titled table for each board with its notes, then the consensus. CSV and JSON are bare."""
    if form in ("csv", "json"):
        return render(boards, form)
    groups = [rows for _, rows in boards.groupby(["dataset", "board"], sort=False)]
    overall = consensus(boards)
    title = f"Consensus of {overall['datasets'].iloc[0]}" if len(overall) else ""
    overall = overall[["consensus_rank", "method", "mean_rank"]]
    if form == "table":
        sections = [
            *map(_as_text, groups),
            *([f"{printable(title)}\n{as_text(overall)}"] * bool(title)),
        ]
        return "\n".join(sections)
    sheets = [_for_a_paper(rows) for rows in groups]
    if title:
        cells = [(str(a), b, f"{c:.2f}") for a, b, c in overall.itertuples(index=False)]
        sheets.append(
            _Sheet(title, pd.DataFrame(cells, columns=["Rank", "Method", "Mean rank"]), [])
        )
    return "\n".join(map(_as_latex if form == "latex" else _as_markdown, sheets))


def board_title(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    return f"{first['dataset']}, board {first['board']}: {first['protocol']}"


def board_notes(rows: pd.DataFrame) -> list[str]:
    notes = [f"{r.method}: {r.status}: {r.reason}" for r in rows.itertuples() if r.reason]
    notes += [
        f"{r.method}: trained elsewhere, perhaps on these very test cases"
        for r in rows.itertuples()
        if r.trained_elsewhere
    ]
    if "recipe" in rows:
        notes += [
            f"{r.method}: has not learnt: {r.not_learnt}" for r in rows.itertuples() if r.not_learnt
        ]
        notes += [
            f"training recipe '{recipe}': {', '.join(own['method'])}"
            for recipe, own in rows.groupby("recipe")
            if recipe
        ]
    if "contrasts" in rows:
        notes += [
            f"also given the contrasts {names}: {', '.join(own['method'])}"
            for names, own in rows.groupby("contrasts")
            if names
        ]
    if "asd_found_mm" in rows:
        notes += [
            f"{r.method}: {r.missed} missed labels make most of its mean distances; without them "
            f"its ASD is {r.asd_found_mm:.3f} mm. `atlasbench data check` finds stray labels"
            for r in rows.itertuples()
            if r.asd_found_mm < r.asd_mm / 2 and not getattr(r, "not_learnt", "")
        ]
    notes += [
        f"{r.method}: the latest of {r.runs} runs on these test cases"
        for r in rows.itertuples()
        if r.runs > 1 and r.status == "complete"
    ]
    doubtful = rows.dropna(subset="registrations_failed")
    for (retried, failed), own in doubtful.groupby(
        ["registrations_retried", "registrations_failed"]
    ):
        if retried or failed:
            notes.append(
                f"{', '.join(own['method'])}: {retried} registrations were retried and {failed} "
                "remain doubtful (the run's registrations.csv lists them)"
            )
    return notes + [
        f"{r.method}: tuned: the best of {r.trials} trials on validation cases"
        for r in rows.dropna(subset=["trials", "rank"]).itertuples()
    ]


def significance_note(rows: pd.DataFrame) -> str:
    """What the tests were, and whether they could have found anything. Empty if there were none."""
    tested = rows.dropna(subset="p_vs_best")
    if len(tested) < 2:
        return ""
    subjects, pairs = int(tested["subjects"].max()), len(tested) * (len(tested) - 1) // 2
    note = (
        f"cannot be told from the best (Wilcoxon signed-rank test on {subjects} subjects, "
        f"Holm-corrected over {pairs} pair{'s' * (pairs > 1)}, p of {ALPHA} or more)"
    )
    powerless = subjects <= 50 and pairs * 2.0 ** (1 - subjects) >= ALPHA
    return note + "; so few subjects can show no difference at all" * powerless


def interval(low: float, high: float) -> str:
    return "-" if pd.isna(low) else f"{low:.4f}–{high:.4f}"


def mean_and_spread(row: Any) -> str:
    return f"{row.dice:.4f}" + (f" ± {row.dice_sd:.4f}" if pd.notna(row.dice_sd) else "")


def is_tied(row: Any) -> bool:
    """With the best, which it is not itself."""
    return bool(pd.notna(row.tied_with_best) and row.tied_with_best and row.rank > 1)


def _as_text(rows: pd.DataFrame) -> str:
    ends = zip(rows["dice_low"], rows["dice_high"], strict=True)
    shown = rows[
        ["rank", "method", "cases", "dice", "asd_mm", "hd95_mm", "nsd", "missed", "seconds"]
    ]
    shown = shown.assign(dice_sd=rows["dice_sd"], **{"95% interval": [interval(*e) for e in ends]})
    notes = board_notes(rows)
    if note := significance_note(rows):
        shown["vs best"] = [
            "-"
            if pd.isna(row.p_vs_best)
            else "best"
            if row.rank == 1
            else "tied"
            if is_tied(row)
            else "worse"
            for row in rows.itertuples()
        ]
        notes.insert(0, f"tied: {note}")
    lines = [printable(board_title(rows)), as_text(shown).rstrip(), *map(printable, notes)]
    return "\n".join(lines) + "\n"


def _for_a_paper(rows: pd.DataFrame) -> _Sheet:
    cells = pd.DataFrame(
        {
            "Rank": number(row.rank, "rank"),
            "Method": row.method,
            "Dice": mean_and_spread(row) + "†" * is_tied(row) if pd.notna(row.rank) else "-",
            "95% interval": interval(row.dice_low, row.dice_high),
            "ASD (mm)": number(row.asd_mm if pd.notna(row.rank) else None, "asd_mm"),
            "HD95 (mm)": number(row.hd95_mm if pd.notna(row.rank) else None, "hd95_mm"),
            "NSD": number(row.nsd if pd.notna(row.rank) else None, "nsd"),
            "Time (s)": number(row.seconds, "seconds"),
        }
        for row in rows.itertuples()
    )
    legend = "Dice: mean ± SD of the subjects, and its bootstrap interval. Bold: the best."
    note = significance_note(rows)
    legend += f" †: {note}. The rest are significantly worse." if note else ""
    best = frozenset((i, "Dice") for i, rank in enumerate(rows["rank"].fillna(0)) if rank == 1)
    return _Sheet(board_title(rows), cells, [legend, *board_notes(rows)], best)


def _as_markdown(sheet: _Sheet) -> str:
    table = markdown_table(sheet.rows(markdown_text, "**%s**"), sheet.numeric).rstrip()
    return "\n\n".join([markdown_text(sheet.title), table, *map(markdown_text, sheet.notes)]) + "\n"


def _as_latex(sheet: _Sheet) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in sheet.rows(latex_text, r"\textbf{%s}"))
    caption = " ".join(latex_text(text.rstrip(".") + ".") for text in (sheet.title, *sheet.notes))
    columns = "".join("lr"[numeric] for numeric in sheet.numeric)
    lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering\footnotesize"]
    lines += [r"\setlength{\tabcolsep}{4pt}", rf"\caption{{{caption}}}"]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def latex_text(text: str) -> str:
    unligated = re.sub("-(?=-)", "-\0", printable(text))
    return "".join(_LATEX.get(character, character) for character in unligated).replace("\0", "{}")
