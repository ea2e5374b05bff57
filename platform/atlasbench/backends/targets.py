"""A scan to segment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from atlasbench.data.cases import CheckedFile, Scan


@dataclass(frozen=True)
class Target:
    """All that a model is told of a scan. Its true labels are never among it.

    It gets no atlas of its own `subject`. `label_map` is another tool's result for it.
    One that is `redrawn` gets the contrast of the training scans.
    """

    image: CheckedFile
    mask: CheckedFile | None = None
    contrasts: Mapping[str, CheckedFile] = field(default_factory=dict)
    subject: str = ""
    label_map: CheckedFile | None = None
    redrawn: bool = False

    @classmethod
    def of(cls, scan: Scan, label_map: CheckedFile | None = None) -> "Target":
        return cls(scan.image, scan.mask, scan.contrasts, scan.subject, label_map)


Targets = Mapping[str, Target]
"""Scans by their case ids."""
