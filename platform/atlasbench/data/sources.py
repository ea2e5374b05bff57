"""Reads a checked scan from its file, or from its copy in the store."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace

from atlasbench.data.cases import CheckedFile, Dataset
from atlasbench.data.labels.maps import read_label_map
from atlasbench.errors import WorkError
from atlasbench.imaging.formats import read_image
from atlasbench.imaging.volumes import AnyVolume, Image, LabelMap
from atlasbench.io.progress import Display
from atlasbench.store import Entry, Store, digest

Reader = Callable[[CheckedFile, Store], Image | LabelMap]


def source_image(file: CheckedFile, store: Store) -> Image:
    """The scan in RAS order."""
    if file.copy:
        return Image(**store.get(file.copy).arrays)
    return _as_checked(read_image(file.path, on_doubt=_told_already), file)


def source_labels(file: CheckedFile, store: Store) -> LabelMap:
    if file.copy:
        return LabelMap(**store.get(file.copy).arrays)
    parts = file.path, file.structures, file.merge, _told_already
    return _as_checked(read_label_map(*parts, within=file.grid, drop_specks=file.drop_specks), file)


def copied_to_store(dataset: Dataset, store: Store, display: Display) -> Dataset:
    """The dataset as nodes with no disk in common can read it. Each scan is copied once."""
    copy, wanted = with_copies(dataset)
    if missing := store.missing(wanted):
        with closing(display.bar("copy scans to the storage", len(missing))) as bar:
            for number, key in enumerate(missing, 1):
                file, read = wanted[key]
                with_copy(file, read(file, store), store)
                bar.show(number)
    return copy


def with_copy(file: CheckedFile, volume: Image | LabelMap, store: Store) -> CheckedFile:
    """Store the file's `volume`, which is in RAS order."""
    key = _copy_key(file, is_labels=isinstance(volume, LabelMap))
    store.put(key, Entry({"array": volume.array, "affine": volume.affine}))
    return replace(file, copy=key)


def with_copies(dataset: Dataset) -> tuple[Dataset, dict[str, tuple[CheckedFile, Reader]]]:
    """The dataset with a store key for each file, and for each key the file and its reader."""
    wanted: dict[str, tuple[CheckedFile, Reader]] = {}

    def copied(file: CheckedFile, read: Reader) -> CheckedFile:
        key = _copy_key(file, is_labels=read is source_labels)
        wanted[key] = file, read
        return replace(file, copy=key)

    def images(files: Mapping[str, CheckedFile]) -> dict[str, CheckedFile]:
        return {name: copied(file, source_image) for name, file in files.items()}

    scans = {
        case: replace(
            scan,
            image=copied(scan.image, source_image),
            label=copied(scan.label, source_labels),
            mask=scan.mask and copied(scan.mask, source_labels),
            contrasts=images(scan.contrasts),
        )
        for case, scan in dataset.scans.items()
    }
    template = dataset.template and copied(dataset.template, source_image)
    precomputed = {
        label: {case: copied(file, source_labels) for case, file in files.items()}
        for label, files in dataset.precomputed.items()
    }
    unlabelled = {
        case: replace(
            scan, image=copied(scan.image, source_image), contrasts=images(scan.contrasts)
        )
        for case, scan in dataset.unlabelled.items()
    }
    sites = [with_copies(site) for site in dataset.other_sites]
    for _, theirs in sites:
        wanted |= theirs
    own = replace(dataset, scans=scans, template=template, precomputed=precomputed)
    return replace(own, unlabelled=unlabelled, other_sites=tuple(site for site, _ in sites)), wanted


def _copy_key(file: CheckedFile, *, is_labels: bool) -> str:
    return f"source/{digest(file.fingerprint, is_labels)}"


def _told_already(doubt: str) -> None:
    """The check before the run gave each warning."""


def _as_checked(volume: AnyVolume, file: CheckedFile) -> AnyVolume:
    """Return the volume in RAS order, if it is still the one whose hash is in the store's keys."""
    volume = volume.canonical()
    if volume.fingerprint() != file.fingerprint:
        raise WorkError(f"{file.path} changed during the run. Run again.")
    return volume
