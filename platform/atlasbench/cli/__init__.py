"""The command line. Each command calls one public function, and prints what it returns."""

import atexit
import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

import atlasbench
from atlasbench.cli import benchmarks, clusters, data, methods, models, scores, volumes
from atlasbench.cli.options import HomeOption
from atlasbench.errors import AFTER_A_FULL_DISK, InputError, InputWarning, WorkError

app = typer.Typer(
    help="Benchmarks brain MRI segmentation methods on Ray, with an MLflow leaderboard.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(benchmarks.app)
app.add_typer(clusters.app)
app.add_typer(volumes.app)
app.add_typer(models.app)
app.add_typer(data.app, name="data")
app.add_typer(methods.app, name="methods")
app.add_typer(scores.app, name="scores")
app.add_typer(clusters.jobs, name="jobs")
app.add_typer(clusters.cache, name="cache")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"atlasbench {atlasbench.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    home: HomeOption = None,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Prints the version."
        ),
    ] = False,
) -> None:
    if home:
        os.environ["ATLASBENCH_HOME"] = str(home)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each warning about the user's input is one line on stderr, once."""
    usual, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if category is not InputWarning:
            usual(message, category, *rest, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def main() -> None:
    # Importing makes a million objects, and no garbage. Nor need they be walked at the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not lose the whole table.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings():
            app(prog_name="atlasbench")
    except (InputError, WorkError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        place = f" ({error.filename})" if error.filename else ""
        print(f"error: a disk is full{place}. {AFTER_A_FULL_DISK}", file=sys.stderr)
        sys.exit(1)
