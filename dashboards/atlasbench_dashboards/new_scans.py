"""The page of overlays that goes with new scans' label maps."""

from collections.abc import Sequence
from urllib.parse import quote

import pandas as pd

from atlasbench_dashboards.pages import page_environment


def render_new_scans(
    checks: pd.DataFrame, pictures: Sequence[str | None], views: Sequence[str | None], method: str
) -> str:
    """`checks` is as `checks.csv`. `pictures` and `views` are files beside the page."""
    links = ([name and quote(name, errors="replace") for name in own] for own in (pictures, views))
    return (
        page_environment()
        .get_template("new_scans.html")
        .render(
            scans=list(zip(checks.itertuples(), *links, strict=True)),
            counts=checks["status"].value_counts(sort=False),
            method=method,
        )
    )
