"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from atlasbench_dashboards.boards import is_tied
from atlasbench_dashboards.notes import board_notes, certainty_notes, significance_note
from atlasbench_dashboards.rankings import labelled_of
from atlasbench_dashboards.report.plots import Plot, plot_boxes, plot_cost
from atlasbench_dashboards.statistics import Scores


@dataclass(frozen=True)
class CaseView:
    """The pictures of one test case.

    `role` is best, median or worst. The pictures are those of `draw_case`, and `key` has the
    colour of each label in them, by its name.
    """

    role: str
    case: str
    dice: float
    overlay: bytes
    distances: bytes
    key: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Details:
    """One run. `curves` has points of a step and a value, under names such as `fold-0/loss/x`."""

    metrics: Mapping[str, float]
    hardware: str = ""
    curves: Mapping[str, Sequence[tuple[int, float]]] = field(default_factory=dict)
    views: Sequence[CaseView] = ()
    search_plots: Sequence[bytes] = ()


@dataclass(frozen=True)
class Stressed:
    """A board's methods on one kind of degraded scan: their `rows`, or else their `failures`."""

    strength: str
    rows: pd.DataFrame
    failures: Mapping[str, str]


@dataclass(frozen=True)
class Board:
    """One board at one number of labelled subjects, with all that the report shows of it.

    `rows` are the leaderboard's. `scores` is None if no method is ranked. `subgroups` has the
    scores of the groups to show, by column, and `withheld` says that there are more. `rescanned`
    counts the subjects with several test scans of the same thing.
    """

    rows: pd.DataFrame
    scores: Scores | None
    details: Mapping[str, Details]
    subgroups: Mapping[str, Mapping[str, Scores]] = field(default_factory=dict)
    withheld: bool = False
    stressed: Mapping[str, Stressed] = field(default_factory=dict)
    rescanned: int = 0

    @property
    def labelled(self) -> int | None:
        return labelled_of(self.rows)

    @property
    def first(self) -> pd.Series:
        return self.rows.iloc[0]

    @property
    def ranked(self) -> pd.DataFrame:
        return self.rows.dropna(subset="rank")

    @property
    def tied(self) -> list[str]:
        return [row.method for row in self.rows.itertuples() if is_tied(row)]

    @property
    def notes(self) -> list[str]:
        return certainty_notes(self.rows) + board_notes(self.rows)

    @property
    def significance(self) -> str:
        return significance_note(self.rows)

    @property
    def colour_key(self) -> list[tuple[str, str]]:
        """The colours of all its pictures. A label has the same for every method."""
        views = (view for own in self.details.values() for view in own.views)
        return sorted({pair for view in views for pair in view.key.items()})

    @cached_property
    def figures(self) -> dict[str, Plot]:
        if self.scores is None:
            return {}
        figures = {"dice-by-subject": plot_boxes(self.scores, self.tied)}
        if len(timed := self.ranked[self.ranked["core_seconds"] > 0]):
            figures["accuracy-against-cost"] = plot_cost(timed)
        return figures
