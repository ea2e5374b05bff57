"""A grid of the 2D maps that a method noted, such as its attention."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from atlasbench_dashboards.figures import as_png, plain_text
from atlasbench_dashboards.overlays import Array

_INCHES = 1.7


def draw_map_grid(cases: Mapping[str, Mapping[str, Array]]) -> bytes:
    """A PNG with a row a case and a column a title. Each map has its own scale."""
    titles = list(dict.fromkeys(title for maps in cases.values() for title in maps))
    with plain_text():
        size = _INCHES * len(titles) + 0.3, _INCHES * len(cases) + 0.3
        figure = Figure(size, dpi=120, layout="constrained")
        rows = figure.subplots(len(cases), len(titles), squeeze=False)
        for row, (case, maps) in zip(rows, cases.items(), strict=True):
            row[0].set_ylabel(case, fontsize=9)
            for panel, title in zip(row, titles, strict=True):
                panel.set(xticks=[], yticks=[])
                if title in maps:
                    colours = "gray" if title in ("image", "result") else "inferno"
                    panel.imshow(maps[title].T, colours, origin="lower", interpolation="nearest")
        for panel, title in zip(rows[0], titles, strict=True):
            panel.set_title(title, fontsize=10)
        return as_png(figure)
