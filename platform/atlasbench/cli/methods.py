"""Commands that describe, create and check methods."""

import json
import shlex
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import atlasbench
from atlasbench.cli.options import FORMAT, Commands, PluginOption, SetOption
from atlasbench.cli.printing import print_table
from atlasbench.errors import WorkError

if TYPE_CHECKING:
    from atlasbench_registry.conformance import Verdict

app = Commands(help="List, describe, create and check methods.", no_args_is_help=True)


@app.command("list")
def list_methods(
    form: Annotated[Literal["table", "json"], FORMAT] = "table", plugin: PluginOption = None
) -> None:
    """List every method. One that cannot be loaded shows why."""
    print_table(atlasbench.list_methods(plugins=plugin or ()), form)


@app.command()
def show(name: str, plugin: PluginOption = None) -> None:
    """Print a method's needs, source and parameters."""
    facts = atlasbench.describe_method(name, plugins=plugin or ())
    params = facts.pop("params")
    for key, value in facts.items():
        print(f"{key + ':':<9}{value or '-'}")
    print("params:" if params else "params:  -")
    for key, own in params.items():
        shown = json.dumps(own["default"], default=str) if "default" in own else "(required)"
        print(f"  {key}: {shown}\n      {own['description']}".rstrip())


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
    folder = atlasbench.new_method(name, kind, output)
    print(folder)
    place = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    steps = f"pip install -e {place}", f"atlasbench methods check {name}"
    print(
        "Next:", *steps, f"atlasbench run quickstart --methods {name}", sep="\n  ", file=sys.stderr
    )


@app.command()
def check(name: str, settings: SetOption = None, plugin: PluginOption = None) -> None:
    """Run the conformance suite on a method, and explain each failure."""
    params = atlasbench.parse_settings(settings or [])
    verdicts = atlasbench.check_method(
        name, params, plugins=plugin or (), on_verdict=_print_verdict
    )
    if failed := sum(verdict.status == "failed" for verdict in verdicts):
        raise WorkError(f"'{name}' fails {failed} of its checks.")


def _print_verdict(verdict: "Verdict") -> None:
    print(f"{verdict.status:<9}{verdict.check}", flush=True)
    if verdict.status == "failed":
        print(textwrap.indent(verdict.explanation, " " * 9))
