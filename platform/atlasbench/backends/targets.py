"""A scan to segment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from atlasbench.data.cases import CheckedFile, Scan


@dataclass(frozen=True)
class Target:
    """All that a model is told of a scan. Its true labels are never among it.

    It gets no atlas of its own `subject`. `label_maps` are other tools', by their entries.
    One that is `redrawn` gets the contrast of the training scans.
    """

    image: CheckedFile
    mask: CheckedFile | None = None
    contrasts: Mapping[str, CheckedFile] = field(default_factory=dict)
    subject: str = ""
    label_maps: Mapping[str, CheckedFile] = field(default_factory=dict)
    redrawn: bool = False

    @classmethod
    def of(cls, scan: Scan, **changes: Any) -> "Target":
        return replace(cls(scan.image, scan.mask, scan.contrasts, scan.subject), **changes)


Targets = Mapping[str, Target]
"""Scans by their case ids."""
