"""Commands that work on single files, with no Ray, MLflow or home."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

import atlasbench
from atlasbench.cli.options import FORMAT, Commands, SetOption
from atlasbench.cli.printing import print_table
from atlasbench.errors import WorkError

app = Commands()


@app.command()
def score(
    truth: Annotated[Path, typer.Argument(help="A label map, or a folder of them.")],
    prediction: Annotated[Path, typer.Argument(help="The same, with matching file names.")],
    form: Annotated[Literal["table", "csv", "json"], FORMAT] = "table",
    tolerance_mm: Annotated[
        float | None,
        typer.Option(help="What NSD tolerates. Default: 1, or less in a small animal."),
    ] = None,
) -> None:
    """Score label maps against the truth."""
    print_table(atlasbench.score(truth, prediction, tolerance_mm=tolerance_mm), form)


@app.command()
def register(
    target: Annotated[Path, typer.Argument(help="The scan whose grid the outputs get.")],
    atlas: Annotated[Path, typer.Argument(help="The scan to warp.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")],
    labels: Annotated[Path | None, typer.Option(help="The atlas's label map.")] = None,
    mask: Annotated[Path | None, typer.Option(help="The target's brain mask.")] = None,
    atlas_mask: Annotated[Path | None, typer.Option(help="The atlas's brain mask.")] = None,
    registration: Annotated[
        str, typer.Option(help="fast, cross-contrast, demons, ants-syn, or an -affine form.")
    ] = "fast",
    seed: Annotated[int, typer.Option(min=0, help="Seeds ANTs; no other engine is random.")] = 0,
) -> None:
    """Register one atlas, and write image.nii.gz, labels.nii.gz and transform.nii.gz."""
    facts = atlasbench.register(
        target,
        atlas,
        output,
        labels=labels,
        mask=mask,
        atlas_mask=atlas_mask,
        registration=registration,
        seed=seed,
    )
    if facts["retried"]:
        print(f"retried with a wide search, because {facts['retried']}", file=sys.stderr)
    if problem := facts["problem"]:
        raise WorkError(f"the registration failed: {problem}. Its best attempt is in {output}.")
    print(f"similarity {facts['similarity']:.3f}, folding {facts['folding']:.3%}")


@app.command()
def fuse(
    target: Annotated[Path, typer.Argument(help="The scan to segment.")],
    labels: Annotated[str, typer.Option(metavar="GLOB", help="The warped label maps.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A NIfTI file.")],
    images: Annotated[str | None, typer.Option(metavar="GLOB", help="The warped images.")] = None,
    method: Annotated[str, typer.Option(help="A fusion method.")] = "majority-vote",
    settings: SetOption = None,
) -> None:
    """Fuse atlases that are already on the target's grid."""
    params = atlasbench.parse_settings(settings or [])
    atlasbench.fuse(target, labels, output, images=images, method=method, params=params)
