"""The file in which a submitted benchmark travels to its cluster."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from atlasbench.data.cases import CheckedFile, Dataset, Renumbering, Scan, UnlabelledScan
from atlasbench.errors import InputError
from atlasbench.imaging.volumes import Grid
from atlasbench.io.versions import library_version

_NAME = "atlasbench-job.json"


def write_job(folder: Path, datasets: list[Dataset], job: dict[str, Any]) -> None:
    content = {
        "version": library_version("atlasbench"),
        "datasets": [*map(asdict, datasets)],
        **job,
    }
    (folder / _NAME).write_text(json.dumps(content, default=_plain))


def read_job(folder: Path) -> tuple[list[Dataset], dict[str, Any]]:
    job = json.loads((folder / _NAME).read_text())
    sender, own = job.get("version", "0.2.0 or earlier"), library_version("atlasbench")
    if sender != own:
        raise InputError(
            f"the job was submitted with atlasbench {sender}, and the cluster has {own}. "
            "Install the same version on both."
        )
    return [*map(_dataset, job.pop("datasets"))], job


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


def _dataset(stored: dict[str, Any]) -> Dataset:
    def file(facts: dict[str, Any]) -> CheckedFile:
        grid = Grid(tuple(facts["grid"]["shape"]), np.array(facts["grid"]["affine"]))
        facts |= {"path": Path(facts["path"]), "grid": grid, "ids": tuple(facts["ids"])}
        return CheckedFile(**facts)

    for scan in (*stored["scans"].values(), *stored["unlabelled"].values()):
        scan |= {key: file(scan[key]) for key in ("image", "label", "mask") if scan.get(key)}
        scan["contrasts"] = {name: file(facts) for name, facts in scan["contrasts"].items()}
    stored["scans"] = {case: Scan(**scan) for case, scan in stored["scans"].items()}
    stored["unlabelled"] = {c: UnlabelledScan(**scan) for c, scan in stored["unlabelled"].items()}
    stored["other_sites"] = tuple(map(_dataset, stored["other_sites"]))
    if sides := stored["renumbering"]:
        stored["renumbering"] = Renumbering(*(tuple(map(tuple, pairs)) for pairs in sides))
    stored["labels"] = {int(label): name for label, name in stored["labels"].items()}
    stored["merge"] = tuple(map(tuple, stored["merge"]))
    if stored["ontology"]:
        stored["ontology"] = {int(i): tuple(path) for i, path in stored["ontology"].items()}
    if stored["template"]:
        stored["template"] = file(stored["template"])
    for files in stored["precomputed"].values():
        files |= {case: file(facts) for case, facts in files.items()}
    return Dataset(**stored)
