"""Commands that work on single files, with no Ray, MLflow or home."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import atlasbench
from atlasbench.cli.options import FORMAT

app = typer.Typer()


@app.command()
def score(
    truth: Annotated[Path, typer.Argument(help="A label map, or a folder of them.")],
    prediction: Annotated[Path, typer.Argument(help="The same, with matching file names.")],
    form: Annotated[Literal["table", "csv", "json"], FORMAT] = "table",
    tolerance_mm: Annotated[float, typer.Option(help="The distance that NSD tolerates.")] = 1.0,
) -> None:
    """Score label maps against the truth."""
    from atlasbench_dashboards.formats import render

    print(render(atlasbench.score(truth, prediction, tolerance_mm=tolerance_mm), form), end="")
