"""Commands for a cluster's jobs and for the store."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from atlasbench.cli.options import (
    FORMAT,
    DataOption,
    HomeOption,
    MethodsOption,
    SetOption,
    SpecArgument,
    StorageOption,
    print_board,
    spec_choices,
)
from atlasbench.errors import InputError
from atlasbench.home import Home

if TYPE_CHECKING:
    from atlasbench.store import Store

app = typer.Typer()
jobs = typer.Typer(help="List, read and stop submitted jobs.", no_args_is_help=True)
cache = typer.Typer(help="Measure and prune the store.", no_args_is_help=True)

UrlOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Ray's dashboard. Default: $RAY_API_SERVER_ADDRESS."),
]


@app.command()
def submit(
    spec: SpecArgument,
    address: UrlOption = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follows the job to its end.")] = False,
    tune: Annotated[bool, typer.Option("--tune", help="Runs `tune`, not `run`.")] = False,
    env: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Passes this variable to the job.")
    ] = None,
    data: DataOption = None,
    methods: MethodsOption = None,
    settings: SetOption = None,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Submit a benchmark to a Ray cluster, and print the job's id."""
    from atlasbench import submission

    choices = spec_choices(data, methods, settings, storage)
    job = submission.submit(spec, address, home=home, tune=tune, variables=env or (), **choices)
    print(job, flush=True)
    if wait:
        print("Ctrl-C stops the waiting, not the job.", file=sys.stderr)
        logs(job, address, follow=True)


@jobs.command("list")
def list_jobs(
    address: UrlOption = None, form: Annotated[Literal["table", "json"], FORMAT] = "table"
) -> None:
    """List the benchmarks that were submitted to a cluster."""
    import pandas as pd

    from atlasbench.cluster.jobs import Jobs
    from atlasbench_dashboards.formats import render

    columns = ["job", "name", "status", "submitted", "ended"]
    print(render(pd.DataFrame(Jobs(address).list(), columns=columns), form), end="")


@jobs.command()
def logs(
    job: str,
    address: UrlOption = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Waits for the job's end, and exits as it does.")
    ] = False,
) -> None:
    """Print a job's progress, errors and leaderboard."""
    from atlasbench.cluster.jobs import Jobs

    if follow:
        raise typer.Exit(Jobs(address).follow(job, lambda text: print(text, end="", flush=True)))
    print(Jobs(address).logs(job), end="")


@jobs.command()
def stop(job: str, address: UrlOption = None) -> None:
    """Stop a job. Submitting it again resumes it."""
    from atlasbench.cluster.jobs import Jobs

    was_running = Jobs(address).stop(job)
    print(f"{job} {'is stopping' if was_running else 'had already ended'}", file=sys.stderr)


@jobs.command(hidden=True)
def perform() -> None:
    """What a submitted job runs on the cluster."""
    from atlasbench.submission import perform_job

    print_board(perform_job)


@cache.command()
def info(
    form: Annotated[Literal["table", "json"], FORMAT] = "table",
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Print the store's entries and megabytes for each stage."""
    from atlasbench.cache import cache_info
    from atlasbench_dashboards.formats import render

    print(render(cache_info(_store(storage, home)), form), end="")


@cache.command()
def prune(
    everything: Annotated[
        bool, typer.Option("--all", help="Also models, checkpoints, searches and scores.")
    ] = False,
    older_than: Annotated[
        float, typer.Option(min=0, metavar="DAYS", help="Only what was written before then.")
    ] = 0,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Remove prepared scans and registrations from the store. The leaderboard stays whole."""
    from atlasbench.cache import prune
    from atlasbench_dashboards.formats import render

    def refuse() -> None:
        raise InputError(f"a run is using {state.root}. Prune when it has ended.")

    state = Home.find(home)
    with state.locked("run", refuse) if state.root.is_dir() else nullcontext():
        removed = prune(_store(storage, home), everything=everything, older_than_days=older_than)
    print("Removed:", file=sys.stderr)
    print(render(removed, "table"), end="")


def _store(storage: str | None, home: Path | None) -> "Store":
    from atlasbench.store import Store

    return Store(storage or Home.find(home).store)
