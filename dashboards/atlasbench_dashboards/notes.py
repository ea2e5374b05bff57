"""What stands under a board: what its tests can know, and what is special about its rows."""

import re
from typing import Any

import pandas as pd

from atlasbench_dashboards.formats import number
from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.rankings import is_elsewhere
from atlasbench_dashboards.significance import ALPHA, fewest_subjects
from atlasbench_dashboards.statistics import BETTER_ON_MOST, TOO_FEW, TOO_FEW_REPEATS, ranked_by

# The source that a spec's reference results are imported under.
REFERENCE = "reference"
_SET_REPEATS = ". Set repeats to measure it"
_CHECK_DATA = ". `atlasbench data check` finds stray labels"
_SEE_FILE = " (the run's registrations.csv lists them)"
_MAKING = {
    "members": "averages",
    "started_from": "started from",
    "model_labelled": "also learnt from",
}


def without_advice(note: str) -> str:
    """For a paper, whose readers run nothing. A row's reason ends with its first sentence."""
    for advice in (_SET_REPEATS, _CHECK_DATA, _SEE_FILE):
        note = note.removesuffix(advice)
    found = re.match(r".*?: (skipped|failed|incomplete): .*?(?=\. +[A-Z`])", note)
    return found[0] if found else note


def has_too_few_subjects(rows: pd.DataFrame) -> bool:
    return TOO_FEW in {*rows.get("vs_best", ())}


def significance_note(rows: pd.DataFrame) -> str:
    """What a tie means. Empty if there was no test, or none that could have found anything."""
    tested = rows.dropna(subset="p_vs_best")
    if len(tested) < 2 or has_too_few_subjects(rows):
        return ""
    subjects, pairs = int(tested["subjects"].max()), len(tested) * (len(tested) - 1) // 2
    seeds = " and a t-test on subjects and seeds" * bool(_repeats(rows).max() > 1)
    return (
        f"not significantly different from the best (Wilcoxon signed-rank test on {subjects} "
        f"subjects{seeds}, Holm-corrected over {pairs} pair{'s' * (pairs > 1)}, "
        f"p of {ALPHA} or more)"
    )


def certainty_notes(rows: pd.DataFrame) -> list[str]:
    """What difference the board could have found, and what it knows of the seeds."""
    tested, by = rows.dropna(subset="p_vs_best"), ranked_by(rows)
    notes = []
    if has_too_few_subjects(rows):
        notes.append(
            f"{TOO_FEW}: with {tested['subjects'].max()}, the test could detect no difference, "
            f"however large. {len(tested)} methods need at least {fewest_subjects(len(tested))}"
        )
    elif len(least := tested.get("detectable", pd.Series()).dropna().loc[lambda each: each > 0]):
        ends = " to ".join(dict.fromkeys(number(end, by) for end in (least.min(), least.max())))
        notes.append(
            f"detectable: a true difference from the best of {ends} in {METRICS[by].title}"
            f"{', by method,' * (' to ' in ends)} would be found with 80% power"
        )
    meanings = {
        TOO_FEW_REPEATS: "the test could miss a gap as large as the score itself",
        BETTER_ON_MOST: "a worse mean than the best's, but significantly better on most subjects",
    }
    for verdict, meaning in meanings.items():
        if verdict in {*rows.get("vs_best", ())}:
            notes.append(
                f"{verdict} ({', '.join(rows['method'][rows['vs_best'] == verdict])}): {meaning}"
            )
    return notes + _seed_notes(rows)


def _seed_notes(rows: pd.DataFrame) -> list[str]:
    repeats = _repeats(rows)
    if repeats.empty:
        return []
    if repeats.max() == 1:
        return [f"one repeat: the p-values ignore variation between seeds{_SET_REPEATS}"]
    several = " to ".join(dict.fromkeys(map(str, (repeats[repeats > 1].min(), repeats.max()))))
    note = f"{several} repeats: scores are their means, and intervals and tests cover the seeds too"
    once = ", ".join(rows["method"][repeats.index[repeats == 1]])
    return [note, *[f"{once}: one repeat, so its variation between seeds is unknown"] * bool(once)]


def _repeats(rows: pd.DataFrame) -> pd.Series:
    return rows.get("repeats", pd.Series(1, rows.index)).dropna()


def board_notes(rows: pd.DataFrame) -> list[str]:
    notes = [f"{r.method}: {r.status}: {r.reason}" for r in rows.itertuples() if r.reason]
    notes += _budget_notes(rows)
    notes += [
        f"{r.method}: trained elsewhere, perhaps on these very test cases"
        for r in rows.itertuples()
        if r.trained_elsewhere
    ]
    if "imported" in rows:
        notes += [
            f"imported from {source}, and scored and timed there: {', '.join(own['method'])}"
            for source, own in rows.groupby("imported")
            if source not in ("", REFERENCE)
        ]
        if REFERENCE in {*rows["imported"]}:
            notes.append(f"@ {REFERENCE}: reference results, scored and timed on another machine")
    if "outdated" in rows and rows["outdated"].any():
        names = ", ".join(rows["method"][rows["outdated"]])
        notes.append(f"{names}: the method's code has changed since it gave these scores")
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
    for column, words in _MAKING.items():
        for how, own in rows.groupby(column) if column in rows else ():
            notes += [f"{', '.join(own['method'])}: {words} {how}"] * bool(how)
    if is_elsewhere(rows):
        notes.append("at home: the same models on their own dataset's test cases, on these labels")
    if "asd_found_mm" in rows:
        notes += [
            f"{r.method}: {r.missed} missed labels dominate its mean distances; without them "
            f"its ASD is {r.asd_found_mm:.3f} mm{_CHECK_DATA}"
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
                f"remain doubtful{_SEE_FILE}"
            )
    return [*notes, *map(_search_note, rows.dropna(subset=["trials", "rank"]).itertuples())]


def _budget_notes(rows: pd.DataFrame) -> list[str]:
    trained = rows.dropna(subset="rank").query("budget != ''") if "budget" in rows else rows[:0]
    if trained.empty or trained["budget"].nunique() < 2:
        return []
    groups = (f"{', '.join(own['method'])}: {budget}" for budget, own in trained.groupby("budget"))
    return [f"unequal training, so these ranks also compare budgets: {'; '.join(groups)}"]


def _search_note(row: Any) -> str:
    note = f"{row.method}: tuned: the best of {row.trials} trials on validation cases"
    if pd.isna(subjects := getattr(row, "search_subjects", None)):
        return note
    return (
        f"{note}, of {subjects} subjects; it leads in {row.search_certainty:.0%} of their resamples"
    )
