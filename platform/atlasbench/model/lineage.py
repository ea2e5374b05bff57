"""Which scans a model has learnt from, and the model that a training starts from."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from atlasbench.data.cases import CheckedFile


class Lineage(BaseModel):
    """The fingerprints of scans and label maps, through any chain of fine-tunings.

    Unless it `is_whole`, the model may have learnt from others too.
    """

    fingerprints: list[str] = []
    is_whole: bool = False

    @classmethod
    def of(cls, files: Iterable[CheckedFile], *, is_whole: bool) -> "Lineage":
        return cls(fingerprints=sorted({file.fingerprint for file in files}), is_whole=is_whole)

    def __or__(self, other: "Lineage") -> "Lineage":
        both = sorted({*self.fingerprints, *other.fingerprints})
        return Lineage(fingerprints=both, is_whole=self.is_whole and other.is_whole)


class Start(BaseModel):
    """What `training.start_from` named. `weights` is a store key, and `title` holds no path."""

    title: str
    method: str
    params: dict[str, Any]
    class_names: tuple[str, ...]
    weights: str
    lineage: Lineage
