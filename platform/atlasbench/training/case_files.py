"""Training cases in a scratch file, so that memory does not grow with their number."""

import math
import mmap
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench.errors import WorkError
from atlasbench.training.cutting import HostVolumes
from atlasbench.training.sampling import Source
from atlasbench_registry import Atlases, Case, Example, Floats


@dataclass(frozen=True)
class _Header:
    id: str
    spacing: tuple[float, ...]
    atlas_ids: tuple[str, ...]
    anchor_ends: Sequence[int]
    places: dict[str, tuple[int, np.dtype[Any], tuple[int, ...]]]
    """Each array's offset in the file, its type and its shape."""


class CaseFiles:
    """Unpacks each example at its first use, and from then on maps it into memory for one patch.

    The operating system keeps as much of the file cached as it has room for. The file has no name,
    so no scan stays on the disk, however the process ends.
    """

    def __init__(self, examples: Sequence[Example], channels: Callable[[Case], Floats]) -> None:
        self._examples, self._channels = examples, channels
        self._file = tempfile.TemporaryFile(prefix="atlasbench-cases-")  # noqa: SIM115
        self._headers: dict[int, _Header] = {}
        self._writing = threading.Lock()

    def __len__(self) -> int:
        return len(self._examples)

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def expected_bytes(self) -> float:
        """Of all cases, to judge by those that have been unpacked."""
        with self._writing:
            return len(self) * self._file.tell() / max(len(self._headers), 1)

    def unpack(self, index: int) -> None:
        if index not in self._headers:
            with self._writing:
                if index not in self._headers:
                    self._write(index)

    def _write(self, index: int) -> None:
        example = self._examples[index]
        case, channels = example.case, np.asarray(self._channels(example.case), np.float32)
        source = Source.of(example, channels)
        image_is_input = np.array_equal(channels, case.image[None])
        arrays = {
            "image": case.image,
            "contrasts": case.contrasts,
            "labels": example.labels,
            "atlas-images": case.atlases.images,
            "atlas-labels": np.moveaxis(case.atlases.labels, 0, -1),
            "anchors": np.concatenate([np.empty(0, np.intp), *source.anchors]),
        } | ({} if image_is_input else {"channels": channels})
        places = {}
        try:
            for name, array in arrays.items():
                self._file.write(bytes(-self._file.tell() % mmap.ALLOCATIONGRANULARITY))
                places[name] = self._file.tell(), array.dtype, array.shape
                self._file.write(np.ascontiguousarray(array).ravel().data)
            self._file.flush()
        except OSError as error:
            needed = len(self) * sum(array.nbytes for array in arrays.values()) / 1e9
            raise WorkError(
                f"the training cases need about {needed:.1f} GB in {tempfile.gettempdir()} "
                f"({error}). Point TMPDIR at a larger disk."
            ) from error
        ends = np.cumsum([len(each) for each in source.anchors]).tolist()
        self._headers[index] = _Header(case.id, case.spacing, case.atlases.ids, ends, places)

    def source(self, index: int) -> Source:
        self.unpack(index)
        header = self._headers[index]

        def mapped(name: str) -> NDArray[Any]:
            offset, dtype, shape = header.places[name]
            if not (size := math.prod(shape) * dtype.itemsize):
                return np.empty(shape, dtype)
            # Copy on write, because Numba and PyTorch want arrays that they could change.
            memory = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_COPY, offset=offset)
            return np.frombuffer(memory, dtype).reshape(shape)

        votes = np.moveaxis(mapped("atlas-labels"), -1, 0)
        atlases = Atlases(header.atlas_ids, mapped("atlas-images"), votes)
        case = Case(header.id, mapped("image"), header.spacing, atlases, mapped("contrasts"))
        example = Example(case, mapped("labels"))
        channels = mapped("channels") if "channels" in header.places else case.image[None]
        anchors = np.split(mapped("anchors"), header.anchor_ends)[:-1]
        return Source(example, HostVolumes(example, channels), anchors)
