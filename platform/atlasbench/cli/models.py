"""Commands that put a run's method to use."""

from pathlib import Path
from typing import Annotated, Any

import typer

import atlasbench
from atlasbench.cli.memory import reuse_freed_memory
from atlasbench.cli.options import Commands, HomeOption, PluginOption, StorageOption
from atlasbench.errors import InputError

app = Commands()

FoldOption = Annotated[int | None, typer.Option(help="The fold to use. Default: the first.")]
MovedOption = Annotated[
    Path | None,
    typer.Option(help="Where the run's dataset is now, if the store lacks its atlases."),
]


@app.command()
def predict(
    run: Annotated[str, typer.Argument(help="An exported file, or a run's id or label.")],
    images: Annotated[list[Path], typer.Argument(help="Scans, their folders, or DICOM folders.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")],
    mask: Annotated[
        list[Path] | None, typer.Option(help="A brain mask for each scan, or their folder.")
    ] = None,
    contrast: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=PATH", help="A further contrast of each scan, or their folder."),
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Repeats scans that are done.")] = False,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Also writes a confidence map of each scan.")
    ] = False,
    trust: Annotated[
        bool, typer.Option("--trust", help="Lets the model run a command or load pickles.")
    ] = False,
    plugin: PluginOption = None,
    fold: FoldOption = None,
    data: MovedOption = None,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Segment new scans, and write their label maps, volumes and overlays."""
    where: dict[str, Any] = {"fold": fold, "data": data, "storage": storage, "home": home}
    contrasts: dict[str, list[str]] = {}
    for name, _, path in (given.partition("=") for given in contrast or ()):
        if not path:
            raise InputError(f"--contrast '{name}' is not NAME=PATH, such as t2=scans/t2.nii.gz.")
        contrasts.setdefault(name, []).append(path)
    reuse_freed_memory()
    atlasbench.predict(
        run,
        images,
        output,
        masks=mask or (),
        contrasts=contrasts,
        again=again,
        probabilities=probabilities,
        trust=trust,
        plugins=plugin or (),
        **where,
    )
    print(output / "volumes.csv")


@app.command()
def export(
    run: Annotated[str, typer.Argument(help="A run's id, or its label on the leaderboard.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="What to write.")],
    fold: FoldOption = None,
    data: MovedOption = None,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Write a run's preparation, weights and atlases to one file."""
    print(atlasbench.export(run, output, fold=fold, data=data, storage=storage, home=home))


@app.command()
def register_model(
    run: Annotated[str, typer.Argument(help="A run's id, or its label on the leaderboard.")],
    name: Annotated[str, typer.Argument(help="The model's name in the registry.")],
    fold: FoldOption = None,
    data: MovedOption = None,
    storage: StorageOption = None,
    home: HomeOption = None,
) -> None:
    """Put a run's method, atlases included, into MLflow's model registry."""
    print(atlasbench.register_model(run, name, fold=fold, data=data, storage=storage, home=home))


@app.command()
def maps(
    run: Annotated[str, typer.Argument(help="A run's id, or its label on the leaderboard.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A PNG file.")],
    case: Annotated[
        list[str] | None, typer.Option(help="A test case to show. Default: the first four.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Draw the attention maps that a run recorded."""
    print(atlasbench.draw_maps(run, output, cases=case or (), home=home))
