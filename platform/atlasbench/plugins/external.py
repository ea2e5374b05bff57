"""Checks the label maps of an `External` method before any work starts."""

from collections.abc import Mapping
from pathlib import Path

from atlasbench.data.cases import CheckedFile, Dataset, Scan
from atlasbench.data.checks.files import check_labels
from atlasbench.data.labels.maps import merged_away
from atlasbench.errors import InputError, describe, warn
from atlasbench.imaging.formats import segment_names
from atlasbench.imaging.segments import plain_name
from atlasbench.store import Store
from atlasbench_registry import External


def checked_label_maps(
    method: External, tested: Mapping[str, Scan], dataset: Dataset, store: Store | None
) -> dict[str, CheckedFile]:
    """The label map of each test case, read with the dataset's ids.

    One that has none is left out: the run is incomplete.
    """
    try:
        paths, ids = method.label_maps(sorted(tested)), method.label_ids()
    except Exception as error:
        raise InputError(describe(error)) from error
    files = {case: check_labels(Path(paths[case]), store) for case in tested if case in paths}
    if not files:
        raise InputError(f"it has no label map of any test case, such as '{min(tested)}'.")
    found, gone = (
        {i for f in files.values() for i in f.ids},
        merged_away(dataset.merge, dataset.labels),
    )
    if ids:
        changes = {i: gone.get(new := ids.get(i, 0), new) for i in found}
    else:
        # Without any id that the merge removes, the tool has the merged labels already.
        changes = dict(dataset.merge) if found & gone.keys() else {}
    for case, file in files.items():
        own = changes if ids else changes | _by_name(file.path, dataset.labels, changes)
        if merge := tuple(sorted((old, new) for old, new in own.items() if old != new)):
            files[case] = check_labels(file.path, store, merge)
    if not any(dataset.labels.keys() & file.ids for file in files.values()):
        raise InputError(
            f"its label maps hold the labels {sorted(found)[:10]}, and none is scored. "
            f"Map them to {list(dataset.labels)[:10]}, as `precomputed` does with params.ids."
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


def _by_name(path: Path, labels: Mapping[int, str], changes: Mapping[int, int]) -> dict[int, int]:
    """3D Slicer's segments take the dataset's ids by name. Any other keeps its value, if free."""
    known, names = {plain_name(name): i for i, name in labels.items()}, segment_names(path)
    matched = {i: known[plain_name(name)] for i, name in names.items() if plain_name(name) in known}
    others = [i for i in names if i not in matched]
    dropped = {i: 0 for i in others if i in matched.values() and i not in changes}
    if matched and (kept := [i for i in others if i in labels and i not in dropped]):
        told = ", ".join(f"'{names[i]}' is scored as '{labels[i]}'" for i in kept)
        warn(f"{path}: by its value, {told}. If that is wrong, rename it or give params.ids.")
    return matched | dropped
