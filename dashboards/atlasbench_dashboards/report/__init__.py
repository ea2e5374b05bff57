"""The report: one HTML file that needs no network."""

import base64
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache

import jinja2
import pandas as pd
from matplotlib import colormaps, colors

from atlasbench_dashboards.case_views import FARTHEST_MM
from atlasbench_dashboards.formats import number
from atlasbench_dashboards.learning import NEARLY_BEST
from atlasbench_dashboards.overall import overall_table
from atlasbench_dashboards.pages import page_environment
from atlasbench_dashboards.rankings import is_elsewhere
from atlasbench_dashboards.report.agreement import agreement_panels
from atlasbench_dashboards.report.contents import Board, CaseView, Details, Stressed
from atlasbench_dashboards.report.curves import curve_panels
from atlasbench_dashboards.report.labels import label_grid, label_range, worst_labels
from atlasbench_dashboards.report.learning import learning_sections
from atlasbench_dashboards.report.overview import Overview
from atlasbench_dashboards.report.stress import stress_table
from atlasbench_dashboards.report.tables import (
    board_names,
    breakdown_table,
    cost_table,
    loss_table,
    ranking_table,
    rescan_table,
    scheme_table,
    significance_grid,
    subgroup_table,
    volume_table,
)
from atlasbench_dashboards.schemes import scheme_verdict
from atlasbench_dashboards.statistics import RESAMPLES
from atlasbench_dashboards.subgroups import FEWEST_TO_SHARE

__all__ = ["Board", "CaseView", "Details", "Stressed", "render_report"]


def render_report(boards: Sequence[Board], reported: pd.DataFrame) -> str:
    """`reported` has the papers' own figures, which get a page apart."""
    overall = overall_table([(board.rows, board.scores) for board in boards])
    named = list(zip(boards, board_names(boards), strict=True))
    page = _templates().get_template("page.html")
    return page.render(
        boards=named,
        anchors=_anchors(boards),
        grouped=[(board, name) for board, name in named if board.subgroups or board.withheld],
        learning=learning_sections(boards),
        overview=Overview(overall) if boards[1:] and len(overall) else None,
        made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        reported=reported.groupby("spec", sort=False),
    )


def _anchors(boards: Sequence[Board]) -> list[str]:
    """What a link to each page ends in. The same data may stand under two names."""
    names = [f"board-{b.first['board']}" + f"-{b.labelled}" * bool(b.labelled) for b in boards]
    return [name + "-again" * names[:place].count(name) for place, name in enumerate(names)]


@cache
def _templates() -> jinja2.Environment:
    environment = page_environment()
    parts = (
        *(agreement_panels, breakdown_table, cost_table, curve_panels, label_grid, label_range),
        *(ranking_table, scheme_table, scheme_verdict, significance_grid, subgroup_table),
        *(is_elsewhere, loss_table, rescan_table, stress_table, volume_table, worst_labels),
    )
    viridis = [colors.to_hex(colormaps["viridis"](step / 20)) for step in range(21)]
    environment.globals |= {function.__name__: function for function in parts}
    environment.globals |= {"fewest_to_share": FEWEST_TO_SHARE, "nearly_best": NEARLY_BEST}
    environment.globals |= {"viridis": viridis, "farthest": FARTHEST_MM, "resamples": RESAMPLES}
    environment.filters |= {"base64": lambda raw: base64.b64encode(raw).decode(), "number": number}
    return environment
