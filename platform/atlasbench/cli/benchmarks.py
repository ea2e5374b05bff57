"""Commands that run benchmarks and show their results."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

import atlasbench
from atlasbench.cli.options import FORMAT, HomeOption, SetOption
from atlasbench.home import Home

app = typer.Typer()

DatasetOption = Annotated[str | None, typer.Option(help="Only this dataset.")]
BoardOption = Annotated[str | None, typer.Option(help="Only this board.")]


@app.command()
def run(
    spec: Annotated[str, typer.Argument(help="A YAML file, or a shipped name such as quickstart.")],
    data: Annotated[Path | None, typer.Option(help="Replaces the spec's dataset path.")] = None,
    methods: Annotated[str | None, typer.Option(metavar="A,B", help="Runs only these.")] = None,
    settings: SetOption = None,
    home: HomeOption = None,
) -> None:
    """Run a benchmark and print its leaderboard."""
    from atlasbench.runner import MethodsFailedError
    from atlasbench.spec.loading import parse_settings
    from atlasbench_dashboards.formats import render_leaderboard

    names = [name.strip() for name in methods.split(",") if name.strip()] if methods else None
    overrides = parse_settings(settings or [])
    try:
        board = atlasbench.run(spec, data=data, methods=names, overrides=overrides, home=home)
    except MethodsFailedError as error:
        print(render_leaderboard(error.leaderboard, "table"), end="")
        raise
    print(render_leaderboard(board, "table"), end="")


@app.command()
def leaderboard(
    form: Annotated[Literal["table", "csv", "json", "markdown"], FORMAT] = "table",
    dataset: DatasetOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Rank every method on every dataset."""
    from atlasbench_dashboards.formats import render_leaderboard

    table = atlasbench.leaderboard(home=home, dataset=dataset, board=board)
    if table.empty:
        print(f"No such results in {Home.find(home).root}.", file=sys.stderr)
    print(render_leaderboard(table, form), end="")


@app.command()
def results(
    form: Annotated[Literal["csv", "json"], FORMAT] = "csv",
    predictions: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also writes DIR/<method>/<case>.nii.gz.")
    ] = None,
    dataset: DatasetOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Print a row for each method, case and label."""
    from atlasbench_dashboards.formats import render

    table = atlasbench.results(home=home, dataset=dataset, board=board, predictions=predictions)
    print(render(table, form), end="")


@app.command()
def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000,
    home: HomeOption = None,
) -> None:
    """Serve MLflow's UI on this home, and print a link to each ranked board."""
    from atlasbench.tracking.client import shared_server
    from atlasbench.tracking.ui import local_address, ranked_links, serve

    state, server = Home.find(home), shared_server()
    for title, link in ranked_links(state, server or local_address(state, port)).items():
        print(f"{title}\n  {link}")
    if not server:
        print("MLflow answers in a few seconds. Ctrl-C stops it.", file=sys.stderr)
        serve(state, port)
