"""Label maps that another tool made, as an entry of the board."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import Field

from atlasbench.data.layouts.folders import Folder
from atlasbench.data.layouts.patterns import by_pattern
from atlasbench.data.pairing import by_id
from atlasbench.errors import InputError
from atlasbench.spec.keys import LabelId, Pattern
from atlasbench_registry import External, Params


class PrecomputedParams(Params):
    relative_to_spec = frozenset({"path"})

    path: Path
    """The folder of the label maps, relative to the spec."""
    pattern: Pattern = "{id}"
    """Where a case's file is in it, such as `{id}/mri/aseg.mgz`."""
    ids: dict[LabelId, LabelId] = Field(default_factory=dict)
    """From the tool's label ids to the dataset's. If given, all others are background."""


class Precomputed(External):
    """Scores a folder of label maps from another tool, such as nnU-Net or FreeSurfer."""

    name = "precomputed"
    params: PrecomputedParams

    def label_maps(self, cases: Sequence[str]) -> dict[str, Path]:
        folder, pattern, wanted = self.params.path, self.params.pattern, set(cases)
        if not folder.is_dir():
            raise InputError(f"params.path: {folder} is not a folder. Check the path.")
        files = by_id(file for file in by_pattern(Folder(folder), pattern) if file.id in wanted)
        if not files:
            example = pattern.replace("{id}", cases[0])
            raise InputError(
                f"{folder} holds no test case, such as {example}. Check params.pattern."
            )
        return {case: file.path for case, file in files.items()}

    def label_ids(self) -> Mapping[int, int]:
        return self.params.ids
