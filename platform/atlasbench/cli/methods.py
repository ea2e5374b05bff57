"""Commands that describe, create and check methods."""

import inspect
import json
import shlex
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from atlasbench.cli.options import FORMAT, PluginOption, SetOption
from atlasbench.errors import InputError, WorkError

if TYPE_CHECKING:
    from atlasbench_registry import Method

app = typer.Typer(help="List, describe, create and check methods.", no_args_is_help=True)


@app.command("list")
def list_methods(
    form: Annotated[Literal["table", "json"], FORMAT] = "table", plugin: PluginOption = None
) -> None:
    """List every method. One that cannot be loaded shows why."""
    import pandas as pd

    from atlasbench.plugins import all_names, find_method, warn_of_plugins
    from atlasbench_dashboards.formats import render

    rows = []
    for name in all_names(plugin or ()):
        try:
            rows.append(_overview(find_method(name, plugin or ())))
        except InputError as error:
            rows.append({"name": name, "kind": "broken", "needs": "", "summary": str(error)})
    print(render(pd.DataFrame(rows), form), end="")
    warn_of_plugins(plugin or ())


@app.command()
def show(name: str, plugin: PluginOption = None) -> None:
    """Print a method's needs, source and parameters."""
    from atlasbench.plugins import find_method

    method = find_method(name, plugin or ())
    code = {"class": f"{method.__module__}.{method.__qualname__}", "file": inspect.getfile(method)}
    for key, value in (_overview(method) | {"source": method.source} | code).items():
        print(f"{key + ':':<9}{value or '-'}")
    fields = method.params_model().model_fields
    print("params:" if fields else "params:  -")
    for key, field in fields.items():
        default = field.get_default(call_default_factory=True)
        shown = "(required)" if field.is_required() else json.dumps(default, default=str)
        print(f"  {key}: {shown}\n      {_description(method, key)}".rstrip())


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="Lower-case words joined by hyphens.")],
    kind: Annotated[
        Literal["fusion", "network", "custom"],
        typer.Option(help="Learns nothing, is trained by the platform, or learns in its own way."),
    ] = "fusion",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to make the folder NAME.")
    ] = Path(),
) -> None:
    """Write an installable package with a working method and its test."""
    from atlasbench.scaffolds import write_plugin

    folder = write_plugin(name, kind, output)
    print(folder)
    place = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    steps = f"pip install -e {place}", f"atlasbench methods check {name}"
    print(
        "Next:", *steps, f"atlasbench run quickstart --methods {name}", sep="\n  ", file=sys.stderr
    )


@app.command()
def check(name: str, settings: SetOption = None, plugin: PluginOption = None) -> None:
    """Run the conformance suite on a method, and explain each failure."""
    from atlasbench.conformance import verdicts
    from atlasbench.plugins import warn_of_plugins
    from atlasbench.spec.loading import parse_settings

    failed, checks = 0, verdicts(name, parse_settings(settings or []), plugin or ())
    warn_of_plugins(plugin or ())
    for verdict in checks:
        print(f"{verdict.status:<9}{verdict.check}", flush=True)
        if verdict.status == "failed":
            failed += 1
            print(textwrap.indent(verdict.explanation, " " * 9))
    if failed:
        raise WorkError(f"'{name}' fails {failed} of its checks.")


def _description(method: "type[Method]", key: str) -> str:
    """A subclass that only changes a default inherits the description."""
    bases = (getattr(base, "model_fields", {}) for base in method.params_model().__mro__)
    described = (fields[key].description for fields in bases if key in fields)
    return next(filter(None, described), "")


def _overview(method: "type[Method]") -> dict[str, str]:
    atlases = method.needs.atlases and f"{method.needs.atlases} atlases"
    return {
        "name": method.name,
        "kind": "external" if method.name == "precomputed" else method.kind(),
        "needs": ", ".join(filter(None, [atlases, "ontology" if method.needs.ontology else None])),
        "summary": inspect.cleandoc(method.__doc__ or "").partition("\n")[0],
    }
