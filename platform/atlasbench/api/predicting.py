"""Segments new scans with a recorded run or an exported file, and writes the results."""

import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import pandas as pd

from atlasbench.api.exporting import write_export
from atlasbench.api.prediction_files import (
    VOLUMES,
    earlier_rows,
    refuse_replacing_others,
    write_case,
    write_volumes,
)
from atlasbench.errors import InputError, WorkError, describe, warn
from atlasbench.exports.archive import read_archive
from atlasbench.exports.new_scans import checked_scans
from atlasbench.exports.segmenter import Segmenter
from atlasbench.io.files import file_name, refuse_overwriting
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display
from atlasbench.store import Store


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

    >>> volumes = atlasbench.predict("majority-vote", "image4.nii.gz", "segmented")
    >>> sorted(os.listdir("segmented"))
    ['image4.nii.gz', 'image4.png', 'volumes.csv']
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
        earlier = earlier_rows(folder / VOLUMES)
        refuse_replacing_others(folder, scans, earlier)
        tables, failures = [], []
        try:
            with closing(Display().bar("segment", len(scans))) as bar:
                for number, scan in enumerate(scans, 1):
                    try:
                        labels = segmenter.segment(scan.name, scan.image, scan.mask)
                    except Exception as error:
                        failures.append(f"{scan.image.path}: {describe(error)}")
                    else:
                        tables.append(write_case(folder, scan, labels, description, store))
                    bar.show(number)
        finally:
            if tables:
                write_volumes(folder / VOLUMES, earlier, pd.concat(tables))
    if failures:
        raise WorkError("\n".join([f"{len(failures)} of {len(scans)} scans failed:", *failures]))
    return pd.concat(tables, ignore_index=True)
