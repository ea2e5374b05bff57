"""Commands that carry scores from one record to another."""

from pathlib import Path
from typing import Annotated

import typer

import atlasbench
from atlasbench.cli.benchmarks import BoardOption
from atlasbench.cli.options import Commands, DatasetOption, HomeOption
from atlasbench.cli.printing import print_table

app = Commands(help="Compare with another group's results.", no_args_is_help=True)


@app.command("export")
def export_scores(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.json.gz", help="What to write.")
    ],
    dataset: DatasetOption = None,
    board: BoardOption = None,
    home: HomeOption = None,
) -> None:
    """Write the boards' scores to a file that holds no scan."""
    print(atlasbench.export_scores(output, home=home, dataset=dataset, board=board))


@app.command("import")
def import_scores(
    file: Annotated[Path, typer.Argument(help="What `scores export` wrote.")],
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="Names the sender. Default: the file's name.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Add a file's scores to the boards, marked as imported."""
    print_table(atlasbench.import_scores(file, source=source, home=home))
