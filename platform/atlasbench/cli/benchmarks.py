"""Commands that run benchmarks and show their results."""

import signal
import sys
from pathlib import Path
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
    PluginOption,
    SetOption,
    SpecArgument,
    StorageOption,
    method_names,
    spec_choices,
)
from atlasbench.cli.printing import print_board, print_leaderboard, print_overall, print_table
from atlasbench.errors import WorkError

app = Commands()

AddressOption = Annotated[
    str | None, typer.Option(metavar="HOST:PORT|auto", help="Joins this running Ray cluster.")
]
BoardOption = Annotated[list[str] | None, typer.Option(help="Only this board. May be repeated.")]


@app.command()
def run(
    spec: SpecArgument,
    data: DataOption = None,
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    settings: SetOption = None,
    address: AddressOption = None,
    storage: StorageOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Lists the work and the disk that it needs.")
    ] = False,
    plugin: PluginOption = None,
    home: HomeOption = None,
) -> None:
    """Run a benchmark and print its leaderboard."""
    choices = spec_choices(data, dataset, methods, settings, storage, plugin)
    if dry_run:
        print_table(atlasbench.dry_run(spec, home=home, address=address, **choices))
    else:
        print_board(lambda: atlasbench.run(spec, home=home, address=address, **choices))


@app.command()
def tune(
    spec: SpecArgument,
    data: DataOption = None,
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    settings: SetOption = None,
    address: AddressOption = None,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Search each method's space on validation cases, then test the winners once."""
    choices = spec_choices(data, dataset, methods, settings, storage)
    print_board(lambda: atlasbench.tune(spec, home=home, address=address, **choices))


@app.command()
def leaderboard(
    form: Annotated[Literal["table", "csv", "json", "markdown", "latex"], FORMAT] = "table",
    rank_by: Annotated[
        str, typer.Option(metavar="METRIC", help="Such as hd95_mm, recall or seconds.")
    ] = "dice",
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Ranks each subgroup, such as each site.")
    ] = None,
    overall: Annotated[
        bool, typer.Option("--overall", help="One table of methods by datasets, with one rank.")
    ] = False,
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Rank every method on every dataset."""
    table = atlasbench.leaderboard(
        rank_by=rank_by,
        by=by,
        overall=overall,
        home=home,
        dataset=dataset,
        board=board,
        methods=method_names(methods),
    )
    if table.empty:
        print(f"No such results in {atlasbench.find_home(home)}.", file=sys.stderr)
    (print_overall if overall else print_leaderboard)(table, form)


@app.command()
def compare(
    per_label: Annotated[bool, typer.Option("--per-label", help="Tests each label alone.")] = False,
    form: Annotated[Literal["table", "csv", "json"], FORMAT] = "table",
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Test each pair of methods for a difference in Dice."""
    table = atlasbench.compare(
        per_label=per_label, home=home, dataset=dataset, board=board, methods=method_names(methods)
    )
    print_table(table, form)


@app.command()
def report(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="What to write.")
    ] = Path("report.html"),
    no_images: Annotated[
        bool,
        typer.Option("--no-images", help="Leaves out pictures, names of cases and small groups."),
    ] = False,
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Write the report: one HTML file that works offline."""
    print(
        atlasbench.report(
            output,
            images=not no_images,
            home=home,
            dataset=dataset,
            board=board,
            methods=method_names(methods),
        )
    )


@app.command()
def results(
    form: Annotated[Literal["csv", "json"], FORMAT] = "csv",
    predictions: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also writes DIR/<method>/<case>.nii.gz.")
    ] = None,
    stress: Annotated[
        bool, typer.Option("--stress", help="Prints the rows of the degraded scans instead.")
    ] = False,
    dataset: DatasetOption = None,
    methods: MethodsOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Print a row for each method, repeat, case and label."""
    table = atlasbench.results(
        home=home,
        dataset=dataset,
        board=board,
        methods=method_names(methods),
        predictions=predictions,
        stress=stress,
    )
    if stress and table.empty:
        print("No run was tested on degraded scans: see the spec's key stress.", file=sys.stderr)
    print_table(table, form)


@app.command()
def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000,
    home: HomeOption = None,
) -> None:
    """Serve MLflow's UI on this home, and print a link to each ranking."""
    # So that `kill` and a closed terminal end the server too.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda *_: sys.exit(0))
    with atlasbench.ui(port=port, home=home) as shown:
        if shown.overall:
            print(f"every method on every dataset\n  ranked: {shown.overall}", flush=True)
        for title, link in shown.ranked.items():
            print(f"{title}\n  ranked: {link}", flush=True)
            if title in shown.reports:
                print(f"  report: {shown.reports[title]}", flush=True)
        if shown.process:
            print("Ctrl-C stops MLflow.", file=sys.stderr)
            if shown.process.wait():
                raise WorkError("MLflow's server ended. The home's logs/ui.log says why.")
