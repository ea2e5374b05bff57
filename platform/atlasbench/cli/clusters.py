"""Commands for a cluster's jobs and for the store."""

import sys
from functools import partial
from typing import Annotated, Literal

import typer

import atlasbench
from atlasbench.cli.options import (
    FORMAT,
    Commands,
    DataOption,
    DatasetOption,
    HomeOption,
    MethodsOption,
    SetOption,
    SpecArgument,
    StorageOption,
    spec_choices,
)
from atlasbench.cli.printing import print_board, print_table

app = Commands()
jobs = Commands(help="List, read and stop submitted jobs.", no_args_is_help=True)
cache = Commands(help="Measure and prune the store.", no_args_is_help=True)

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
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    settings: SetOption = None,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Submit a benchmark to a Ray cluster, and print the job's id."""
    choices = spec_choices(data, dataset, methods, settings, storage)
    job = atlasbench.submit(spec, address, home=home, tune=tune, variables=env or (), **choices)
    print(job, flush=True)
    if wait:
        print("Ctrl-C stops the waiting, not the job.", file=sys.stderr)
        logs(job, address, follow=True)


@app.command()
def doctor(
    address: Annotated[
        str | None, typer.Option(help="A cluster's dashboard URL, HOST:PORT or auto.")
    ] = None,
    form: Annotated[Literal["table", "json"], FORMAT] = "table",
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Check versions, storage, MLflow and devices, on this machine or a cluster."""
    findings = atlasbench.doctor(address, storage=storage, home=home)
    print_table(findings, form)
    raise typer.Exit(int((findings["status"] == "failed").any()))


@jobs.command("list")
def list_jobs(
    address: UrlOption = None, form: Annotated[Literal["table", "json"], FORMAT] = "table"
) -> None:
    """List the benchmarks that were submitted to a cluster."""
    print_table(atlasbench.list_jobs(address), form)


@jobs.command()
def logs(
    job: str,
    address: UrlOption = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Waits for the job's end, and exits as it does.")
    ] = False,
) -> None:
    """Print a job's progress, errors and leaderboard."""
    if follow:
        raise typer.Exit(
            atlasbench.follow_job(job, address, show=partial(print, end="", flush=True))
        )
    print(atlasbench.job_logs(job, address), end="")


@jobs.command()
def stop(job: str, address: UrlOption = None) -> None:
    """Stop a job. Submitting it again resumes it."""
    was_running = atlasbench.stop_job(job, address)
    print(f"{job} {'is stopping' if was_running else 'had already ended'}", file=sys.stderr)


@jobs.command(hidden=True)
def perform() -> None:
    """What a submitted job runs on the cluster."""
    from atlasbench.api.jobs import perform_job

    print_board(perform_job)


@cache.command()
def info(
    form: Annotated[Literal["table", "json"], FORMAT] = "table",
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Print the store's entries and megabytes for each stage."""
    print_table(atlasbench.cache_info(storage=storage, home=home), form)


@cache.command()
def prune(
    everything: Annotated[
        bool, typer.Option("--all", help="Also models, searches, predictions and scores.")
    ] = False,
    older_than: Annotated[
        float, typer.Option(min=0, metavar="DAYS", help="Only entries older than this.")
    ] = 0,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Remove prepared scans and registrations from the store. The leaderboard is unaffected."""
    removed = atlasbench.prune_cache(
        everything=everything, older_than_days=older_than, storage=storage, home=home
    )
    print("Removed:", file=sys.stderr)
    print_table(removed)
