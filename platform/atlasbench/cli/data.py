"""Commands that check and fetch datasets."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

import atlasbench
from atlasbench.cli.options import FORMAT, Commands, DataOption, HomeOption, SetOption, SpecArgument
from atlasbench.errors import InputError

app = Commands(help="Check a dataset, or fetch a freely hosted one.", no_args_is_help=True)


@app.command()
def check(
    path: Annotated[Path, typer.Argument(help="A dataset's folder, a manifest or a spec.")],
    form: Annotated[Literal["table", "json"], FORMAT] = "table",
    data: DataOption = None,
    settings: SetOption = None,
    home: HomeOption = None,
) -> None:
    """List every problem of every case, and summarise the dataset."""
    from atlasbench_dashboards.formats import printable, render

    overrides = atlasbench.parse_settings(settings or [])
    found = atlasbench.check_data(path, data=data, overrides=overrides, home=home)
    facts, labels, errors, warnings = found.overview, found.labels, found.errors, found.warnings
    if form == "json":
        facts["labels"] = json.loads(render(labels, "json"))
        print(json.dumps(facts | {"findings": [*map(asdict, found.findings)]}, indent=1))
    else:
        for key, value in facts.items():
            print(f"{key.replace('_', ' ') + ':':<15}{printable(str(value))}")
        print(f"\n{render(labels, 'table')}")
        for level, messages in (("warning", warnings), ("error", errors)):
            for message in messages:
                print(f"{level}: {printable(message)}")
        print(f"errors: {len(errors)}, warnings: {len(warnings)}", flush=True)
    if errors:
        others = f" (and {len(errors) - 1} more)" if errors[1:] else ""
        raise InputError(f"{path} cannot be used: {errors[0]}{others}")


@app.command()
def masks(
    spec: SpecArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")],
    data: DataOption = None,
    settings: SetOption = None,
    home: HomeOption = None,
) -> None:
    """Save the brain masks that a run computes for whole heads among stripped scans."""
    overrides = atlasbench.parse_settings(settings or [])
    paths = atlasbench.save_masks(spec, output, data=data, overrides=overrides, home=home)
    print("\n".join(map(str, paths)) or "no scan needs a mask")


@app.command()
def fetch(
    name: Annotated[
        str,
        typer.Argument(
            help="msd-hippocampus, miccai2012, mindboggle-oasis20, mouse-fvb, or standard for all."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Default: the home's datasets/."),
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="A mirror of the archive or the repository.")
    ] = None,
    checksum: Annotated[
        str | None, typer.Option(help="The MD5 or SHA-256 of a mirror's repacked archive.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Download a dataset, verify its checksum, and print its folder."""
    print(atlasbench.fetch_data(name, output, url=url, checksum=checksum, home=home))
