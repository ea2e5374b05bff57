"""The report: one HTML file that needs no network."""

import base64
from collections.abc import Sequence
from functools import cache

import jinja2
import pandas as pd
from matplotlib import colormaps, colors

from atlasbench_dashboards.case_views import FARTHEST_MM
from atlasbench_dashboards.formats import number
from atlasbench_dashboards.learning import NEARLY_BEST
from atlasbench_dashboards.pages import page_environment
from atlasbench_dashboards.rankings import is_elsewhere
from atlasbench_dashboards.report.agreement import agreement_panels
from atlasbench_dashboards.report.contents import Board, CaseView, Details, Stressed
from atlasbench_dashboards.report.curves import curve_panels
from atlasbench_dashboards.report.learning import learning_sections
from atlasbench_dashboards.report.stress import stress_table
from atlasbench_dashboards.report.tables import (
    board_names,
    breakdown_table,
    cost_table,
    label_grid,
    label_range,
    loss_table,
    overview_grid,
    ranking_table,
    rescan_table,
    scheme_table,
    significance_grid,
    subgroup_table,
    volume_table,
)
from atlasbench_dashboards.schemes import scheme_verdict
from atlasbench_dashboards.statistics import RESAMPLES, consensus
from atlasbench_dashboards.subgroups import FEWEST_TO_SHARE

__all__ = ["Board", "CaseView", "Details", "Stressed", "render_report"]


def render_report(boards: Sequence[Board], reported: pd.DataFrame) -> str:
    """`reported` has the papers' own figures, which get a page apart."""
    rows = pd.concat([board.rows for board in boards], ignore_index=True)
    overall = consensus(rows)
    named = list(zip(boards, board_names(boards), strict=True))
    page = _templates().get_template("page.html")
    return page.render(
        boards=named,
        grouped=[(board, name) for board, name in named if board.subgroups or board.withheld],
        learning=learning_sections(boards),
        consensus=overall,
        overview=overview_grid(boards, overall),
        reported=reported.groupby("spec", sort=False),
    )


@cache
def _templates() -> jinja2.Environment:
    environment = page_environment()
    parts = (
        *(agreement_panels, breakdown_table, cost_table, curve_panels, label_grid, label_range),
        *(ranking_table, scheme_table, scheme_verdict, significance_grid, subgroup_table),
        *(is_elsewhere, loss_table, rescan_table, stress_table, volume_table),
    )
    viridis = [colors.to_hex(colormaps["viridis"](step / 20)) for step in range(21)]
    environment.globals |= {function.__name__: function for function in parts}
    environment.globals |= {"fewest_to_share": FEWEST_TO_SHARE, "nearly_best": NEARLY_BEST}
    environment.globals |= {"viridis": viridis, "farthest": FARTHEST_MM, "resamples": RESAMPLES}
    environment.filters |= {"base64": lambda raw: base64.b64encode(raw).decode(), "number": number}
    return environment
