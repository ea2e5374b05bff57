"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import io
import os
import sys

import typer

from atlasbench.cli import benchmarks, clusters, methods, volumes
from atlasbench.cli.options import HomeOption
from atlasbench.errors import InputError, WorkError

app = typer.Typer(
    help="Benchmarks brain MRI segmentation methods on Ray, with an MLflow leaderboard.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(benchmarks.app)
app.add_typer(clusters.app)
app.add_typer(volumes.app)
app.add_typer(methods.app, name="methods")
app.add_typer(clusters.jobs, name="jobs")
app.add_typer(clusters.cache, name="cache")


@app.callback()
def _before_any_command(home: HomeOption = None) -> None:
    if home:
        os.environ["ATLASBENCH_HOME"] = str(home)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not lose the whole table.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="atlasbench")
    except (InputError, WorkError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
