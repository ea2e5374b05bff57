"""Segments new scans with a recorded run or an exported file, and writes the results."""

import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from atlasbench.api.prediction_files import PredictionFolder, Record
from atlasbench.data.new_scans import NewScan, listed_scans
from atlasbench.errors import InputError, WorkError, describe, warn
from atlasbench.imaging.formats import file_digest
from atlasbench.io.files import refuse_overwriting
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display
from atlasbench.model.fitted import FittedModel
from atlasbench.model.segmenting import Segmentation, load_atlases
from atlasbench.stages.atlases.recent_scans import forget_recent_scans
from atlasbench.store import Store, digest
from atlasbench.tracking.client import shared_server

Paths = PathLike | Sequence[PathLike]


class _Begun(NamedTuple):
    """`work` is a hash of the scan's files. One that is done or edited has no `segmentation`."""

    work: str
    is_edited: bool
    segmentation: Segmentation | None


def predict(
    run: PathLike,
    images: Paths,
    output: PathLike,
    *,
    masks: Sequence[PathLike] = (),
    contrasts: Mapping[str, Paths] | None = None,
    again: bool = False,
    probabilities: bool = False,
    fold: int | None = None,
    data: PathLike | None = None,
    storage: str | None = None,
    trust: bool = False,
    plugins: Sequence[PathLike] = (),
    home: PathLike | None = None,
) -> pd.DataFrame:
    """Write label maps, overlays, tables and colour tables to `output`, and return the volumes.

    `run` is an exported file, or a run's id or label. An image is a file, a DICOM series' folder,
    or any tree of those. `contrasts` are further scans, by the names that the model has for them.
    Scans that are done or edited are skipped, unless `again`. `trust` lets an exported file run a
    command, or hold a plugin's pickled state. `plugins` are plain files that define its method.
    With `probabilities`, each scan also gets a map of its labels' probabilities in `confidence/`.

    >>> volumes = atlasbench.predict("majority-vote", "image4.nii.gz", "segmented")
    >>> {"image4.nii.gz", "volumes.csv", "overlays.html"} < set(os.listdir("segmented"))
    True
    """
    further = {name: _paths(own) for name, own in (contrasts or {}).items()}
    with ExitStack() as stack:
        if not Path(run).is_file():
            # Only now, because an exported file needs neither MLflow nor the planning of a run.
            from atlasbench.api.exporting import model_of_run

            where = Home.find(home), fold, data, storage, plugins
            model, _ = stack.enter_context(model_of_run(str(run), *where))
            # On a shared server, anyone may have chosen the run's command.
            is_foreign = model.backend.runs_a_program and shared_server()
            model = replace(model, trusted=trust or not is_foreign)
        elif fold is not None:
            raise InputError(f"{run} holds one fold. Choose it when you export, not here.")
        else:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="atlasbench-model-"))
            model = FittedModel.load(Path(run), Store(scratch), plugins, trust=trust)
        given = _paths(images), Path(output), _paths(masks), further
        return segment_into(model, *given, again=again, probabilities=probabilities)[0]


def segment_into(
    model: FittedModel,
    images: list[Path],
    output: Path,
    masks: Sequence[Path] = (),
    contrasts: Mapping[str, list[Path]] | None = None,
    *,
    again: bool = False,
    probabilities: bool = False,
) -> tuple[pd.DataFrame, list[Record]]:
    """Return the scans' volumes, and what became of each scan."""
    model.require_usable()
    if probabilities and not model.backend.gives_probabilities:
        name = model.setup.method.name
        raise InputError(f"'{name}' gives labels alone. Leave out --probabilities.")
    folder = PredictionFolder(output, model.setup, model.identity, with_confidence=probabilities)
    known = {record.image: record.case for record in folder.records.values()}
    scans = listed_scans(images, masks, contrasts, model.endings, known)
    refuse_overwriting(map(folder.label_map, scans), [f for scan in scans for f in scan.files])
    folder.refuse_replacing_others(scans)
    folder.warn_of_other_models(scans)
    folder.forget_failures(images, scans)
    errors = _segment_all(scans, model, folder, again=again)
    if errors:
        kind = InputError if all(isinstance(e, InputError) for e in errors.values()) else WorkError
        failures = [f"{name}: {describe(error)}" for name, error in errors.items()]
        raise kind("\n".join([f"{len(errors)} of {len(scans)} scans failed:", *failures]))
    names = [scan.name for scan in scans]
    return folder.volumes(names), [folder.records[name] for name in names]


def _paths(given: Paths) -> list[Path]:
    if isinstance(given, str) or not isinstance(given, Sequence):
        return [Path(given)]
    return [*map(Path, given)]


def _segment_all(
    scans: list[NewScan], model: FittedModel, folder: PredictionFolder, *, again: bool
) -> dict[str, Exception]:
    def begin(scan: NewScan) -> _Begun:
        work = digest([*map(file_digest, scan.files)])
        is_edited = not again and folder.keep_if_edited(scan)
        if is_edited or (not again and folder.is_done(scan, work)):
            return _Begun(work, is_edited, None)
        (segmentation := Segmentation(model, scan)).examine()
        return _Begun(work, False, segmentation)

    errors, skipped, display = {}, 0, Display()
    with ExitStack() as stack:
        stack.callback(folder.write_summaries)
        stack.callback(forget_recent_scans)
        helper = stack.enter_context(ThreadPoolExecutor(1))
        bar = stack.enter_context(closing(display.bar("segment", len(scans))))
        upcoming: Future[_Begun] | None = helper.submit(begin, scans[0])
        if again or scans[0].name not in folder.records:
            load_atlases(model)
        for number, (scan, following) in enumerate(zip_longest(scans, scans[1:]), 1):
            current, upcoming = upcoming, None
            try:
                work, is_edited, segmentation = (current or helper.submit(begin, scan)).result()
                with segmentation.ending(is_last=not following) if segmentation else nullcontext():
                    if segmentation:
                        segmentation.label()
                    upcoming = helper.submit(begin, following) if following else None
                    found = segmentation and segmentation.result(
                        with_confidence=folder.with_confidence
                    )
            except Exception as error:
                errors[scan.name] = error
                folder.add_failure(scan, describe(error))
            else:
                if found:
                    folder.add(scan, found, work)
                elif is_edited:
                    warn(f"{folder.label_map(scan)} was edited, and is kept with its volumes.")
                skipped += found is None
                _tell(scan, folder.records[scan.name], with_notes=bool(found))
            bar.show(number)
    if skipped:
        display.say(f"{skipped} scans were done already, and are skipped; --again repeats them")
    return errors


def _tell(scan: NewScan, record: Record, *, with_notes: bool) -> None:
    for note in record.notes if with_notes else ():
        warn(f"{scan.image}: {note}.")
    if record.doubts:
        verdict = "failed" if record.is_garbage else "is doubtful"
        warn(f"{scan.image} {verdict}: {'; '.join(record.doubts)}. Look at it.")
