"""The folder that `predict` writes: label maps, overlays, tables, and a record of what is done."""

import csv
import io
import itertools
import json
import math
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from atlasbench.data.layouts.companions import MASK_ENDING
from atlasbench.data.new_scans import NewScan
from atlasbench.data.scan_trees import RECORDS
from atlasbench.errors import InputError, warn
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import read_labels, write_volume
from atlasbench.imaging.volumes import LabelMap
from atlasbench.io.files import content_hash, file_name, read_text, writing
from atlasbench.migrations import rows_without_a_record, upgraded_volumes
from atlasbench.model.segmenting import Segmented
from atlasbench.stages.inputs import MethodSetup
from atlasbench_dashboards.colour_tables import colour_tables
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.new_scans import render_new_scans
from atlasbench_dashboards.overlays import draw_overlay, planes_through
from atlasbench_dashboards.palettes import colours_for
from atlasbench_dashboards.scan_views import packed_view
from atlasbench_registry import Labels

RECORD_FORMAT = 2
_VOLUMES, _CHECKS, _PAGE = "volumes.csv", "checks.csv", "overlays.html"
_COLUMNS = ["case", "label", "label_name", "voxels", "volume_mm3", "image", "status", "model"]
_COLUMNS += ["structure_status", "total_mm3", "brain_mm3"]
_EDITED = "its label map was edited after `predict` wrote it, and is kept as it is"


@dataclass(frozen=True)
class Record:
    """What became of one scan. `work` is a hash of its files, and `model` one of the model.

    `structures` are each one's id, name, voxels and mm³. `notes` say what was done to the scan.
    `written` is a hash of the label map as `predict` wrote it. A `failure` left no label map, and
    garbage is one that must not be used. `statuses` are those of the structures.
    """

    case: str
    image: str
    work: str = ""
    structures: list[list[Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str = ""
    model: str = ""
    written: str = ""
    is_garbage: bool = False
    statuses: list[str] = field(default_factory=list)
    fit: float | None = None
    brain_mm3: float | None = None
    colours: list[list[int]] = field(default_factory=list)
    format: int = RECORD_FORMAT

    @property
    def status(self) -> str:
        return "failed" if self.failure or self.is_garbage else "doubtful" if self.doubts else "ok"

    @property
    def cut(self) -> list[str]:
        """The names of the structures that the field of view truncates."""
        pairs = zip(self.structures, self.statuses, strict=False)
        return [str(row[1]) for row, status in pairs if status == "cut"]


class PredictionFolder:
    """Each scan's record is written as soon as it is done, so an interrupted batch loses none."""

    def __init__(
        self, folder: Path, setup: MethodSetup, model: str, *, with_confidence: bool = False
    ) -> None:
        self._folder, self._setup, self._model = folder, setup, model
        self.with_confidence = with_confidence
        self._earlier = self._earlier_rows()
        records = map(_read_record, sorted((folder / RECORDS).glob("*.json")))
        self.records = {record.case: record for record in records}

    def label_map(self, scan: NewScan) -> Path:
        return self._folder / f"{file_name(scan.name)}.nii.gz"

    def refuse_replacing_others(self, scans: list[NewScan]) -> None:
        """A label map is replaced only by a new one of the same scan."""
        known = {(row[0].removeprefix("'"), row[_COLUMNS.index("image")]) for row in self._earlier}
        known |= {(r.case.removeprefix("'"), r.image) for r in self.records.values() if r.work}
        for scan in scans:
            path, source = self.label_map(scan), _source(scan)
            if path.exists() and (scan.name.removeprefix("'"), source) not in known:
                raise InputError(
                    f"{path} exists, and was not made from {source}. Remove it, or choose "
                    "another -o."
                )

    def warn_of_other_models(self, scans: list[NewScan]) -> None:
        names = {scan.name for scan in scans}
        kept = (
            each for each in self.records.values() if each.structures and each.case not in names
        )
        if others := [each.case for each in kept if each.model != self._model]:
            warn(
                f"{self._folder} holds {len(others)} scans that another model segmented, such as "
                f"'{others[0]}'. The column `model` tells them apart; the colours are this one's."
            )

    def is_done(self, scan: NewScan, work: str) -> bool:
        record = self.records.get(scan.name)
        is_same = (
            record and not record.failure and (record.work, record.model) == (work, self._model)
        )
        files = [self.label_map(scan), *[self._confidence_map(scan)] * self.with_confidence]
        return bool(is_same) and all(map(Path.is_file, files))

    def keep_if_edited(self, scan: NewScan) -> bool:
        """True if the user has changed its label map, whose volumes then replace the model's."""
        record, path = self.records.get(scan.name), self.label_map(scan)
        if not (record and record.written and path.is_file() and self._is_edited(scan)):
            return False
        notes = [*dict.fromkeys([*record.notes, _EDITED])]
        structures = self._structures(read_labels(path, on_doubt=lambda _: None))
        self._keep(replace(record, structures=structures, notes=notes, failure=""))
        return True

    def add(self, scan: NewScan, found: Segmented, work: str) -> None:
        stem, labels, path = file_name(scan.name), found.labels, self.label_map(scan)
        if path.is_file() and self._is_edited(scan):
            self._keep_a_copy(path, labels)
        # First, so that a label map is never there without a record of whose it is.
        self._keep(Record(scan.name, _source(scan), work, failure="it was interrupted"))
        write_volume(labels, path, like=scan.image)
        if found.confidence:
            write_volume(found.confidence, self._confidence_map(scan), like=scan.image)
        else:
            # It would be that of the label map that has just been replaced.
            self._confidence_map(scan).unlink(missing_ok=True)
        if found.mask:
            mask = self._folder / "masks" / f"{stem}{MASK_ENDING}.nii.gz"
            if mask.is_file():
                self._keep_a_copy(mask, found.mask)
            write_volume(found.mask, mask, like=scan.image)
        classes, names = (
            to_classes(labels.canonical().array, self._setup.ids),
            self._setup.task.class_names,
        )
        colours = self._colours(classes)
        planes = planes_through(classes > 0, found.image.grid.spacing)
        with writing(self._folder / f"{stem}.png") as partial:
            partial.write_bytes(
                draw_overlay(found.image.array, classes, planes, names, colours, scan.name)
            )
        verdict, structures = found.verdict, self._structures(labels)
        remarks = ["", *map(_remark, structures, verdict.structures)]
        with writing(self._folder / _view(scan.name)) as partial:
            spacing = found.image.grid.spacing
            partial.write_text(
                packed_view(found.image.array, classes, spacing, names, colours, remarks)
            )
        record = Record(
            *(scan.name, _source(scan), work, structures, verdict.doubts, found.notes),
            written=content_hash(path),
            is_garbage=verdict.is_garbage,
            statuses=verdict.structures,
            fit=verdict.fit and round(verdict.fit, 2),
            brain_mm3=found.brain_mm3,
            colours=colours.tolist(),
        )
        self._keep(record)

    def forget_failures(self, given: list[Path], scans: list[NewScan]) -> None:
        """Those that left no label map, of paths that are gone or that `given` no longer lists."""
        listed = {*map(_source, scans)}
        for record in [each for each in self.records.values() if each.failure and not each.work]:
            path = Path(record.image)
            is_within = any(path.is_relative_to(each.resolve()) for each in given)
            if record.image not in listed and (is_within or not path.exists()):
                self._record_file(self.records.pop(record.case).case).unlink()

    def add_failure(self, scan: NewScan, failure: str) -> None:
        earlier = self.records.get(scan.name)
        work = "earlier" if self.label_map(scan).exists() else earlier.work if earlier else ""
        written = earlier.written if earlier else ""
        self._keep(Record(scan.name, _source(scan), work, failure=failure, written=written))

    def volumes(self, cases: list[str]) -> pd.DataFrame:
        records = (self.records[case] for case in cases)
        rows = [
            [
                each.case,
                *row,
                each.image,
                each.status,
                each.model[:8],
                status,
                total,
                each.brain_mm3,
            ]
            for each in records
            for total in [sum(row[3] for row in each.structures)]
            for row, status in itertools.zip_longest(each.structures, each.statuses, fillvalue="")
        ]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def write_summaries(self) -> None:
        """Of every scan that was ever segmented into this folder."""
        if not self.records:
            return
        order = ["failed", "doubtful", "ok"]
        records = sorted(self.records.values(), key=lambda r: (order.index(r.status), r.case))
        checks = pd.DataFrame(
            [
                (
                    r.case,
                    r.status,
                    r.failure or "; ".join(r.doubts),
                    "; ".join(r.notes),
                    r.image,
                    r.fit,
                    "; ".join(r.cut),
                )
                for r in records
            ],
            columns=["case", "status", "why", "notes", "image", "fit", "cut"],
        )
        pictures = [None if r.failure else f"{file_name(r.case)}.png" for r in records]
        views = [
            own if not r.failure and (self._folder / (own := _view(r.case))).is_file() else None
            for r in records
        ]
        setup = self._setup
        files = {
            _VOLUMES: self._volumes_as_csv(),
            _CHECKS: as_csv(checks),
            _PAGE: render_new_scans(checks, pictures, views, setup.method.name),
        } | colour_tables(
            setup.ids, setup.task.class_names, self._colours(np.zeros((1, 1, 1), int))
        )
        for name, text in files.items():
            with writing(self._folder / name) as partial:
                partial.write_text(text, "utf-8", "backslashreplace", newline="")

    def _confidence_map(self, scan: NewScan) -> Path:
        return self._folder / "confidence" / self.label_map(scan).name

    def _colours(self, classes: Labels) -> Labels:
        """They suit the first scan that this model segmented here, and then stay."""
        records = (each for each in self.records.values() if each.model == self._model)
        kept = next((np.array(each.colours) for each in records if each.colours), None)
        return colours_for(classes, len(self._setup.ids)) if kept is None else kept

    def _is_edited(self, scan: NewScan) -> bool:
        """Also true if no record can tell."""
        record = self.records.get(scan.name)
        return not record or record.written != content_hash(self.label_map(scan))

    def _keep_a_copy(self, path: Path, new: LabelMap) -> None:
        """Of a file that is about to be replaced, unless it holds the same labels as the `new`."""
        with suppress(InputError):
            old = read_labels(path, on_doubt=lambda _: None)
            if np.array_equal(old.canonical().array, new.canonical().array):
                return
        names = (f"{path.name.removesuffix('.nii.gz')}-{n}.nii.gz" for n in itertools.count(1))
        copy = next(p for name in names if not (p := self._folder / "replaced" / name).exists())
        with writing(copy) as partial:
            shutil.copy2(path, partial)
        warn(f"{path} may have been edited, so it is kept as {copy}.")

    def _structures(self, labels: LabelMap) -> list[list[object]]:
        ids, names = self._setup.ids, self._setup.task.class_names
        voxel_mm3 = math.fabs(np.linalg.det(labels.affine[:3, :3]))
        counts = np.bincount(to_classes(labels.array, ids).ravel("K"), minlength=len(ids)).tolist()
        return [[*row, row[-1] * voxel_mm3] for row in zip(ids, names, counts, strict=True)][1:]

    def _volumes_as_csv(self) -> str:
        table = self.volumes(sorted(self.records))
        header, *rows = csv.reader(io.StringIO(as_csv(table.round(3))))
        kept = rows_without_a_record(self._earlier, {*self.records})
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header, *kept, *rows])
        return text.getvalue()

    def _earlier_rows(self) -> list[list[str]]:
        path = self._folder / _VOLUMES
        text = read_text(path, path.stat().st_size) if path.is_file() else ",".join(_COLUMNS)
        if (rows := upgraded_volumes([*csv.reader(io.StringIO(text))]))[:1] != [_COLUMNS]:
            raise InputError(
                f"{path} is not a table that `predict` wrote. Move it, or choose another -o."
            )
        return [row for row in rows[1:] if row]

    def _keep(self, record: Record) -> None:
        record = replace(record, model=record.model or self._model, format=RECORD_FORMAT)
        self.records[record.case] = record
        with writing(self._record_file(record.case)) as partial:
            partial.write_text(json.dumps(asdict(record)))

    def _record_file(self, case: str) -> Path:
        return self._folder / RECORDS / f"{file_name(case)}.json"


def _view(case: str) -> str:
    return f"views/{file_name(case)}.js"


def _remark(structure: Any, status: str) -> str:
    return f"{structure[3] / 1000:,.3g} mL" + f", {status}" * (status != "ok")


def _source(scan: NewScan) -> str:
    return str(scan.image.resolve())


def _read_record(path: Path) -> Record:
    try:
        content = json.loads(path.read_text())
        if content["format"] > RECORD_FORMAT:
            raise InputError(f"{path} is from a newer atlasbench. Upgrade, or choose another -o.")
        return Record(**content)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Remove it, and its label map.") from error
