"""A dataset as its layout lists it, and as it is known once its files are checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from atlasbench.imaging.volumes import Grid
from atlasbench.store import digest

PARTS = ("train", "validation", "test", "atlas")


@dataclass(frozen=True)
class ListedCase:
    id: str
    subject: str
    image: Path
    label: Path
    mask: Path | None = None
    part: str | None = None


@dataclass(frozen=True)
class Listing:
    """`label_names` is empty when the layout has no label table."""

    cases: list[ListedCase]
    label_names: dict[int, str]


@dataclass(frozen=True)
class CheckedFile:
    """`grid` is the file's own, in its own axis order. `ids` are a label map's, without 0.

    `copy` is the store key that stands in for `path` on machines that do not see the file.
    """

    path: Path
    fingerprint: str
    grid: Grid
    ids: tuple[int, ...]
    copy: str | None = None


@dataclass(frozen=True)
class Scan:
    id: str
    subject: str
    part: str | None
    image: CheckedFile
    label: CheckedFile
    mask: CheckedFile | None


@dataclass(frozen=True)
class Dataset:
    """`labels` names the scored ids; they are `declared` by a table, or else found in the scans."""

    name: str
    scans: Mapping[str, Scan]
    labels: Mapping[int, str]
    declared: bool
    ontology: Mapping[int, tuple[str, ...]] | None
    synthetic: bool

    def fingerprint(self) -> str:
        return digest(
            [
                (scan.id, scan.subject, [file and file.fingerprint for file in files])
                for scan in self.scans.values()
                for files in [(scan.image, scan.label, scan.mask)]
            ]
        )
