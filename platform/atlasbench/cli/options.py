"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

import atlasbench

SpecArgument = Annotated[
    str, typer.Argument(help="A YAML file, or a shipped name such as quickstart.")
]
DataOption = Annotated[Path | None, typer.Option(help="Replaces the spec's dataset path.")]
MethodsOption = Annotated[str | None, typer.Option(metavar="A,B", help="Runs only these.")]
StorageOption = Annotated[
    str | None, typer.Option(metavar="PATH|URI", help="Where the store is. Default: the home.")
]
HomeOption = Annotated[
    Path | None,
    typer.Option(help="The state folder. Default: $ATLASBENCH_HOME, else ./atlasbench-home."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Changes one key. May be repeated."),
]
PluginOption = Annotated[
    list[Path] | None, typer.Option(metavar="FILE.py", help="A plain file that defines methods.")
]
FORMAT = typer.Option("--format", help="How to print it.")


def spec_choices(
    data: Path | None, methods: str | None, settings: list[str] | None, storage: str | None
) -> dict[str, Any]:
    """The options that change a spec, as the keyword arguments of `run`."""
    names = [name.strip() for name in methods.split(",") if name.strip()] if methods else None
    overrides = atlasbench.parse_settings(settings or []) | (
        {"storage": storage} if storage else {}
    )
    return {"data": data, "methods": names, "overrides": overrides}
