"""Checks the label maps of an `External` method before any work starts."""

from collections.abc import Mapping
from pathlib import Path

from atlasbench.data.cases import CheckedFile, Scan
from atlasbench.data.checks.files import check_labels
from atlasbench.errors import InputError, describe, warn
from atlasbench.imaging.formats import segment_names
from atlasbench.imaging.segments import plain_name
from atlasbench.store import Store
from atlasbench_registry import External


def checked_label_maps(
    method: External, tested: Mapping[str, Scan], labels: Mapping[int, str], store: Store | None
) -> dict[str, CheckedFile]:
    """The label map of each test case. One that has none is left out: the run is incomplete."""
    try:
        paths, ids = method.label_maps(sorted(tested)), method.label_ids()
    except Exception as error:
        raise InputError(describe(error)) from error
    given = {case: Path(paths[case]) for case in tested if case in paths}
    # 3D Slicer's segments take the dataset's ids by name, unless the method maps them itself.
    known = {plain_name(name): label for label, name in labels.items() if not ids}
    files = {
        case: check_labels(
            path, store, tuple((i, known[n]) for i, n in names.items() if n in known)
        )
        for case, path in given.items()
        for names in [{i: plain_name(name) for i, name in segment_names(path).items()}]
    }
    if not files:
        raise InputError(f"it has no label map of any test case, such as '{min(tested)}'.")
    found = {label for file in files.values() for label in file.ids}
    if not labels.keys() & {ids.get(i, 0) if ids else i for i in found}:
        raise InputError(
            f"its label maps hold the labels {sorted(found)[:10]}, and none is scored. "
            f"Map them to {list(labels)[:10]}, as `precomputed` does with params.ids."
        )
    grids = {
        case: (f.grid.canonical(), tested[case].image.grid.canonical()) for case, f in files.items()
    }
    if moved := [case for case, (own, wanted) in grids.items() if not own.matches(wanted)]:
        warn(
            f"{len(moved)} label maps are resampled onto their scans' grids by their headers. "
            f"{files[moved[0]].path} has {grids[moved[0]][0]}, and its scan {grids[moved[0]][1]}."
        )
    if copies := [
        case for case in files if files[case].fingerprint == tested[case].label.fingerprint
    ]:
        warn(f"{len(copies)} maps of '{method.name}' equal the true labels, such as '{copies[0]}'.")
    return files
