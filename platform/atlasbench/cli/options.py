"""Options that several commands share."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

import atlasbench

SpecArgument = Annotated[
    str,
    typer.Argument(help="A dataset's folder or manifest, a YAML spec, or a shipped one's name."),
]
DataOption = Annotated[
    Path | None,
    typer.Option(help="The dataset's path, or the folder that holds a spec's datasets."),
]
MethodsOption = Annotated[
    list[str] | None, typer.Option(metavar="A,B|all", help="Only these. May be repeated.")
]
DatasetOption = Annotated[
    list[str] | None, typer.Option(help="Only this dataset. May be repeated.")
]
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
Function = TypeVar("Function", bound=Callable[..., Any])
FORMAT = typer.Option("--format", help="How to print it.")


class _OnceEach(TyperCommand):
    """Refuses an option that takes one value and is given twice, of which the last would win."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any] = self.make_parser(ctx).parse_args([*args])[2]
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                ctx.fail(f"{option.opts[0]} is given {times} times, and takes one value.")
        return super().parse_args(ctx, args)


class Commands(typer.Typer):
    def command(self, *arguments: Any, **options: Any) -> Callable[[Function], Function]:
        return super().command(*arguments, cls=_OnceEach, **options)


def method_names(given: list[str] | None) -> list[str] | None:
    return [name.strip() for name in ",".join(given or ()).split(",") if name.strip()] or None


def spec_choices(
    data: Path | None,
    dataset: list[str] | None,
    methods: list[str] | None,
    settings: list[str] | None,
    storage: str | None,
    plugins: list[Path] | None = None,
) -> dict[str, Any]:
    """The options that change a spec, as the keyword arguments of `run`."""
    overrides = atlasbench.parse_settings(settings or []) | (
        {"storage": storage} if storage else {}
    )
    overrides |= {"plugins": [*map(str, plugins)]} if plugins else {}
    return {
        "data": data,
        "dataset": dataset,
        "methods": method_names(methods),
        "overrides": overrides,
    }
