"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

HomeOption = Annotated[
    Path | None,
    typer.Option(help="The state folder. Default: $ATLASBENCH_HOME, else ./atlasbench-home."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Changes one key. May be repeated."),
]
FORMAT = typer.Option("--format", help="How to print it.")
