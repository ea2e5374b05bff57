"""The files that `predict` writes: label maps, overlays and a table of volumes."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pandas as pd

from atlasbench.data.sources import source_image
from atlasbench.errors import InputError, warn
from atlasbench.exports.description import Description
from atlasbench.exports.new_scans import NewScan
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.io.files import file_name, read_text, writing
from atlasbench.store import Store
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.overlays import draw_overlay, planes_through

VOLUMES = "volumes.csv"
_COLUMNS = ["case", "label", "label_name", "voxels", "volume_mm3", "image"]


def write_case(
    folder: Path, scan: NewScan, labels: LabelMap, description: Description, store: Store
) -> pd.DataFrame:
    stem, ids, names = file_name(scan.name), description.ids, description.task.class_names
    write_volume(labels, folder / f"{stem}.nii.gz", like=scan.image.path)
    image, classes = source_image(scan.image, store), to_classes(labels.canonical().array, ids)
    planes = planes_through(classes > 0, image.grid.spacing)
    with writing(folder / f"{stem}.png") as partial:
        partial.write_bytes(draw_overlay(image.array, classes, planes, names, scan.name))
    counts = np.bincount(classes.ravel(), minlength=len(ids))[1:]
    if not counts.any():
        warn(f"{scan.image.path}: no structure was found. Is it like the scans of the run?")
    volumes = counts * math.fabs(np.linalg.det(labels.affine[:3, :3]))
    return pd.DataFrame(
        dict(
            zip(
                _COLUMNS,
                (scan.name, ids[1:], names[1:], counts, volumes, str(scan.image.path.resolve())),
                strict=True,
            )
        )
    )


def earlier_rows(path: Path) -> list[list[str]]:
    rows = list(csv.reader(io.StringIO(read_text(path)))) if path.is_file() else [_COLUMNS]
    if rows[:1] != [_COLUMNS]:
        raise InputError(
            f"{path} is not a table that `predict` wrote. Move it, or choose another -o."
        )
    return [row for row in rows[1:] if row]


def refuse_replacing_others(folder: Path, scans: list[NewScan], earlier: list[list[str]]) -> None:
    """A label map is replaced only by a new one of the same scan."""
    known = {(row[0].removeprefix("'"), row[-1]) for row in earlier}
    for scan in scans:
        path, source = folder / f"{file_name(scan.name)}.nii.gz", str(scan.image.path.resolve())
        if path.exists() and (scan.name.removeprefix("'"), source) not in known:
            raise InputError(
                f"{path} exists, and was not made from {source}. Remove it, or choose another -o."
            )


def write_volumes(path: Path, earlier: list[list[str]], volumes: pd.DataFrame) -> None:
    """The rows of scans that were segmented into this folder before are kept."""
    header, *rows = csv.reader(io.StringIO(as_csv(volumes.round({"volume_mm3": 3}))))
    cases = {row[0] for row in rows}
    with writing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        kept = [row for row in earlier if row[0] not in cases]
        csv.writer(file, lineterminator="\n").writerows([header, *kept, *rows])
