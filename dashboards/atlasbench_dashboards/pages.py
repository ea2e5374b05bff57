"""The templates of the HTML pages."""

from pathlib import Path

import jinja2


def page_environment() -> jinja2.Environment:
    """It escapes every value, so users' text stays text."""
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "report" / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
