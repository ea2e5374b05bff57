"""Label maps that another tool made, as an entry of the board."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from atlasbench.data.cases import CheckedFile, Finding, Scan
from atlasbench.data.checking import check_labels
from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import by_id, by_pattern
from atlasbench.errors import InputError, warn
from atlasbench.spec.keys import LabelId, Pattern
from atlasbench.store import Store
from atlasbench_registry import Case, Labels, Method, Params


class PrecomputedParams(Params):
    path: Path
    """The folder of the label maps, relative to the spec."""
    pattern: Pattern = "{id}"
    """Where a case's file is in it, such as `{id}/mri/aseg.mgz`."""
    ids: dict[LabelId, LabelId] = Field(default_factory=dict)
    """From the tool's label ids to the dataset's. If given, all others are background."""


class Precomputed(Method):
    """Scores a folder of label maps from another tool, such as nnU-Net or FreeSurfer.

    It works on files and their own grids, which no plugin sees, so the platform does its work.
    """

    name = "precomputed"
    params: PrecomputedParams

    def predict(self, case: Case) -> Labels:
        raise InputError("'precomputed' has label maps of its run's test cases only.")


def find_label_maps(
    params: PrecomputedParams, tested: Mapping[str, Scan], labels: Mapping[int, str], store: Store
) -> dict[str, CheckedFile]:
    """A test case with no file is left out, which makes the run incomplete."""
    if not params.path.is_dir():
        raise InputError(f"params.path: {params.path} is not a folder. Check the path.")
    repeated: list[Finding] = []
    named = (file for file in by_pattern(Folder(params.path), params.pattern) if file.id in tested)
    files = {case: check_labels(file.path, store) for case, file in by_id(named, repeated).items()}
    if repeated or not files:
        example = params.pattern.replace("{id}", min(tested))
        raise InputError(
            str(repeated[0])
            if repeated
            else f"{params.path} holds no test case, such as {example}. Check params.pattern."
        )
    found = {label for file in files.values() for label in file.ids}
    if not labels.keys() & {params.ids.get(i, 0) if params.ids else i for i in found}:
        raise InputError(
            f"{params.path} holds the labels {sorted(found)[:10]}, and none is scored. "
            f"Map them to {list(labels)[:10]} with params.ids."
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
        warn(f"{len(copies)} maps of {params.path} are the truth itself, such as '{copies[0]}'.")
    return files
