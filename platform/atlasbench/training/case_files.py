"""Training cases as files in a scratch folder, so that memory does not grow with their number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench.errors import WorkError
from atlasbench.training.sampling import Source
from atlasbench_registry import Atlases, Case, Example, Floats


@dataclass(frozen=True)
class _Header:
    id: str
    spacing: tuple[float, ...]
    atlas_ids: tuple[str, ...]
    anchor_ends: Sequence[int]
    image_is_input: bool


class CaseFiles:
    """Unpacks each example at its first use, and from then on maps it into memory for one patch.

    The operating system keeps as many of the files cached as it has room for.
    """

    def __init__(
        self, examples: Sequence[Example], channels: Callable[[Case], Floats], folder: Path
    ) -> None:
        self._examples, self._channels, self._folder = examples, channels, folder
        self._headers: dict[int, _Header] = {}

    def __len__(self) -> int:
        return len(self._examples)

    def unpack(self, index: int) -> None:
        if index in self._headers:
            return
        example = self._examples[index]
        case, source = example.case, Source.of(example, self._channels(example.case))
        image_is_input = np.array_equal(source.channels, case.image[None])
        arrays = {
            "image": case.image,
            "contrasts": case.contrasts,
            "labels": example.labels,
            "atlas-images": case.atlases.images,
            "atlas-labels": case.atlases.labels,
            "anchors": np.concatenate([np.empty(0, np.intp), *source.anchors]),
        } | ({} if image_is_input else {"channels": source.channels})
        try:
            for name, array in arrays.items():
                np.save(self._path(index, name), np.ascontiguousarray(array))
        except OSError as error:
            needed = len(self) * sum(array.nbytes for array in arrays.values()) / 1e9
            raise WorkError(
                f"the training cases need about {needed:.1f} GB in {self._folder.parent} "
                f"({error}). Point TMPDIR at a larger disk."
            ) from error
        ends = np.cumsum([len(each) for each in source.anchors]).tolist()
        self._headers[index] = _Header(
            case.id, case.spacing, case.atlases.ids, ends, image_is_input
        )

    def source(self, index: int) -> Source:
        self.unpack(index)
        header = self._headers[index]

        def mapped(name: str) -> NDArray[Any]:
            # Copy on write, because Numba and PyTorch want arrays that they could change.
            return np.asarray(np.load(self._path(index, name), mmap_mode="c"))

        atlases = Atlases(header.atlas_ids, mapped("atlas-images"), mapped("atlas-labels"))
        case = Case(header.id, mapped("image"), header.spacing, atlases, mapped("contrasts"))
        return Source(
            Example(case, mapped("labels")),
            case.image[None] if header.image_is_input else mapped("channels"),
            np.split(mapped("anchors"), header.anchor_ends)[:-1],
        )

    def _path(self, index: int, name: str) -> Path:
        return self._folder / f"{index}-{name}.npy"
