"""A board for each subgroup of the test cases, such as a site or a range of ages."""

import re
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from atlasbench_dashboards.statistics import Scores
from atlasbench_dashboards.summaries import with_statistics

UNKNOWN = "(unknown)"
FEWEST_TO_SHARE = 5


def split_scores(scores: Scores, groups: Mapping[str, str]) -> dict[str, Scores]:
    """`groups` has the cases' groups. Those that it lacks make one more."""
    members = defaultdict(list)
    for case in scores.cases:
        members[groups.get(case, UNKNOWN)].append(case)
    return {group: scores.only(members[group]) for group in sorted(members, key=_in_order)}


def group_boards(
    rows: pd.DataFrame, parts: Mapping[str, Scores], column: str, by: str = "dice"
) -> pd.DataFrame:
    """The rows of each part's board. Their costs stay those of the whole run."""
    rows = rows[rows["status"] == "complete"]
    boards = [
        with_statistics(rows, own, by).assign(column=column, group=group, cases=len(own.cases))
        for group, own in parts.items()
    ]
    return pd.concat(boards, ignore_index=True).astype({"cases": "Int64"})


def large_enough_to_share(parts: Mapping[str, Scores]) -> dict[str, Scores]:
    """Without small groups, nor any whose absence would let the whole give a small one away."""
    by_size = sorted(parts, key=lambda group: parts[group].subject_count)
    hidden: set[int] = set()
    while by_size and (
        parts[by_size[0]].subject_count < FEWEST_TO_SHARE or 0 < len(hidden) < FEWEST_TO_SHARE
    ):
        hidden.update(parts[by_size.pop(0)].subjects)
    return {group: own for group, own in parts.items() if group in by_size}


def safe_to_share(columns: Mapping[str, Mapping[str, Scores]]) -> dict[str, dict[str, Scores]]:
    """Also without a column whose group is an earlier one's but for a few subjects."""
    shared: dict[str, dict[str, Scores]] = {}
    shown: list[set[int]] = []
    for column, parts in columns.items():
        large = large_enough_to_share(parts)
        members = [{*own.subjects} for own in large.values()]
        nested = (len(a ^ b) for a in members for b in shown if a < b or b < a)
        if large and min(nested, default=FEWEST_TO_SHARE) >= FEWEST_TO_SHARE:
            shared[column] = large
            shown += members
    return shared


def _in_order(group: str) -> tuple[bool, bool, float, str]:
    number = re.search(r"-?\d+(\.\d+)?", group) if re.match(r"-?\d", group) else None
    is_first = re.fullmatch(r"under -?[\d.]+", group)
    return group == UNKNOWN, not is_first, float(number[0]) if number else 0, group.casefold()
