"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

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
    """The options that change a spec, as the keyword arguments of `load_spec`."""
    from atlasbench.spec.loading import parse_settings

    names = [name.strip() for name in methods.split(",") if name.strip()] if methods else None
    overrides = parse_settings(settings or []) | ({"storage": storage} if storage else {})
    return {"data": data, "methods": names, "overrides": overrides}


def print_board(perform: "Callable[[], pd.DataFrame]") -> None:
    """Print the board that `perform` returns, also when some of its methods failed."""
    from atlasbench.runner import MethodsFailedError
    from atlasbench_dashboards.formats import render_leaderboard

    try:
        board = perform()
    except MethodsFailedError as error:
        print(render_leaderboard(error.leaderboard, "table"), end="")
        raise
    print(render_leaderboard(board, "table"), end="")
