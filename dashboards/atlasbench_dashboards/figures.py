"""What every figure shares."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure


@contextmanager
def plain_text() -> Iterator[None]:
    """A `$` in a user's name is no formula, and a letter that the font lacks is no warning."""
    settings = {"text.parse_math": False, "axes.formatter.use_mathtext": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def as_svg(figure: Figure) -> bytes:
    """Text stays text, and the same figure gives the same bytes."""
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "atlasbench"}):
        figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    return picture.getvalue()
