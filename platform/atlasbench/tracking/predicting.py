"""Segments new scans with a recorded run or an exported file, and writes the results."""

import csv
import io
import math
import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from atlasbench.data.sources import source_image
from atlasbench.errors import InputError, WorkError, describe, warn
from atlasbench.exports.archive import read_archive
from atlasbench.exports.description import Description
from atlasbench.exports.new_scans import NewScan, checked_scans
from atlasbench.exports.segmenter import Segmenter
from atlasbench.files import file_name, read_text, refuse_overwriting, writing
from atlasbench.home import Home, PathLike
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.progress import Display
from atlasbench.store import Store
from atlasbench.tracking.exporting import write_export
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.overlays import draw_overlay, planes_through

_VOLUMES = "volumes.csv"
_COLUMNS = ["case", "label", "label_name", "voxels", "volume_mm3", "image"]


def predict(
    run: PathLike,
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    masks: Sequence[PathLike] = (),
    fold: int | None = None,
    data: PathLike | None = None,
    storage: str | None = None,
    trust: bool = False,
    plugins: Sequence[PathLike] = (),
    home: PathLike | None = None,
) -> pd.DataFrame:
    """Write `<case>.nii.gz`, `<case>.png` and `volumes.csv` to `output`, and return the volumes.

    `run` is an exported file, or a run's id or label. An image is a file, a folder of them, or a
    DICOM series' folder. `trust` lets an exported file hold a plugin's pickled state.
    `plugins` are plain files that define its method.
    """
    given = [images] if isinstance(images, str) or not isinstance(images, Sequence) else images
    folder, archive = Path(output), Path(run)
    with tempfile.TemporaryDirectory(prefix="atlasbench-predict-") as scratch:
        if not archive.is_file():
            archive, trust = Path(scratch, "run"), True
            _, own = write_export(str(run), archive, Home.find(home), fold, data, storage)
            plugins = plugins or own
        elif fold is not None:
            raise InputError(f"{run} holds one fold. Choose it when you export, not here.")
        state, store = Path(scratch, "state"), Store(Path(scratch, "store"))
        description = read_archive(archive, state, store)
        segmenter = Segmenter(description, state, store, plugins, trust=trust)
        scans = checked_scans([*map(Path, given)], [*map(Path, masks)])
        refuse_overwriting(
            [folder / f"{file_name(scan.name)}.nii.gz" for scan in scans],
            [file.path for scan in scans for file in (scan.image, scan.mask) if file],
        )
        if description.masked and not masks:
            warn("the method knows masked scans only. Give --mask, unless these are stripped.")
        earlier = _earlier_rows(folder / _VOLUMES)
        _refuse_replacing_others(folder, scans, earlier)
        tables, failures = [], []
        try:
            with closing(Display().bar("segment", len(scans))) as bar:
                for number, scan in enumerate(scans, 1):
                    try:
                        labels = segmenter.segment(scan.name, scan.image, scan.mask)
                    except Exception as error:
                        failures.append(f"{scan.image.path}: {describe(error)}")
                    else:
                        tables.append(_write_case(folder, scan, labels, description, store))
                    bar.show(number)
        finally:
            if tables:
                _write_volumes(folder / _VOLUMES, earlier, pd.concat(tables))
    if failures:
        raise WorkError("\n".join([f"{len(failures)} of {len(scans)} scans failed:", *failures]))
    return pd.concat(tables, ignore_index=True)


def _write_case(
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


def _earlier_rows(path: Path) -> list[list[str]]:
    rows = list(csv.reader(io.StringIO(read_text(path)))) if path.is_file() else [_COLUMNS]
    if rows[:1] != [_COLUMNS]:
        raise InputError(
            f"{path} is not a table that `predict` wrote. Move it, or choose another -o."
        )
    return [row for row in rows[1:] if row]


def _refuse_replacing_others(folder: Path, scans: list[NewScan], earlier: list[list[str]]) -> None:
    """A label map is replaced only by a new one of the same scan."""
    known = {(row[0].removeprefix("'"), row[-1]) for row in earlier}
    for scan in scans:
        path, source = folder / f"{file_name(scan.name)}.nii.gz", str(scan.image.path.resolve())
        if path.exists() and (scan.name.removeprefix("'"), source) not in known:
            raise InputError(
                f"{path} exists, and was not made from {source}. Remove it, or choose another -o."
            )


def _write_volumes(path: Path, earlier: list[list[str]], volumes: pd.DataFrame) -> None:
    """The rows of scans that were segmented into this folder before are kept."""
    header, *rows = csv.reader(io.StringIO(as_csv(volumes.round({"volume_mm3": 3}))))
    cases = {row[0] for row in rows}
    with writing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        kept = [row for row in earlier if row[0] not in cases]
        csv.writer(file, lineterminator="\n").writerows([header, *kept, *rows])
