"""A dataset as its layout lists it, and as it is known once its files are checked."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median_low
from typing import Literal, NamedTuple

from atlasbench.imaging.volumes import Grid
from atlasbench.spec.keys import OntologySpec
from atlasbench.store import digest

PARTS = ("train", "validation", "test", "atlas")
_SPELLINGS = {"training": "train", "val": "validation", "valid": "validation", "testing": "test"}

GivenFolds = tuple[Mapping[str, str], ...]
"""For each fold that comes with a dataset, the part of each case."""


def part_named(word: str) -> str:
    """One of `PARTS`, if `word` is a spelling of one."""
    plain = unicodedata.normalize("NFKC", word).lower().removesuffix(".")
    return _SPELLINGS.get(plain, plain)


def subject_in(case: str) -> str:
    """BIDS and ADNI names say whose scan it is."""
    named = re.search(r"^sub-[a-zA-Z0-9]+(?=_(ses|run|acq)-)|\d{3}_S_\d{4}", case)
    return named[0] if named else case


@dataclass(frozen=True)
class Finding:
    """A problem found in a dataset.

    An error stops a run, and a warning does not. `case` is empty if it is about no one case.
    Those with a `topic` would falsify a board, so a run shows them first.
    """

    level: Literal["error", "warning"]
    message: str
    case: str = ""
    topic: Literal["", "same person", "misplaced", "swapped", "leaking mask", "no test set"] = ""

    def __str__(self) -> str:
        return f"case '{self.case}': {self.message}" if self.case else self.message


@dataclass(frozen=True)
class ListedCase:
    """A case's files, before they are read.

    With `structures`, each label id has a binary file of its own, and `label` is the first.
    `contrasts` are its further scans, by name, and `traits` what else a table says of it.
    """

    id: str
    subject: str
    image: Path
    label: Path
    mask: Path | None = None
    part: str | None = None
    structures: tuple[tuple[int, Path], ...] = ()
    contrasts: Mapping[str, Path] = field(default_factory=dict)
    traits: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """The cases and label names that a layout lists.

    `label_names` is empty when the layout has none; `tables` are files that may hold them.

    `scored` is `named` if the names are the dataset's own labels, `named-and-found` if they may
    list more, and `found` if they may list fewer.
    """

    cases: list[ListedCase]
    label_names: dict[int, str]
    layout: str = ""
    scored: Literal["named", "named-and-found", "found"] = "named"
    tables: tuple[Path, ...] = ()
    ontology: OntologySpec | None = None
    folds: GivenFolds = ()
    findings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class CheckedFile:
    """A scan or label map that has been read and hashed.

    `grid` is the file's own, in its own axis order. `ids` are a label map's, without 0, and
    `sizes` their voxels. A scan `shows` a brain, a head or other, and may be `noisy` as MP2RAGE is.

    `copy` is the store key that stands in for `path` on machines that do not see the file.
    `structures`, `merge` (pairs of an old and a new id) and `drop_specks` say how a label map is
    put together.
    """

    path: Path
    fingerprint: str
    grid: Grid
    ids: tuple[int, ...]
    copy: str | None = None
    structures: tuple[tuple[int, Path], ...] = ()
    merge: tuple[tuple[int, int], ...] = ()
    drop_specks: bool = False
    sizes: tuple[int, ...] = ()
    shows: str = ""
    noisy: bool = False


@dataclass(frozen=True)
class Scan:
    """A checked case. `label_fit` is how well its scored labels explain its image."""

    id: str
    subject: str
    part: str | None
    image: CheckedFile
    label: CheckedFile
    mask: CheckedFile | None
    contrasts: Mapping[str, CheckedFile] = field(default_factory=dict)
    label_fit: float = 0


@dataclass(frozen=True)
class UnlabelledScan:
    """A checked scan without labels. `subjects` are those of its dataset whom it may show."""

    subjects: tuple[str, ...]
    image: CheckedFile
    contrasts: Mapping[str, CheckedFile] = field(default_factory=dict)


class Renumbering(NamedTuple):
    """Pairs of an old id and a scored one, for each side. Any other id is background."""

    true: tuple[tuple[int, int], ...]
    predicted: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Dataset:
    """A checked dataset.

    `labels` names the scored ids; they are `declared` by a table, or else found in the scans.

    `precomputed` has other tools' label maps, by the label of their entry and then by case.
    `subgroups` has each case's group, by column and then by case.
    If it is `paired`, a subject's scans are its two sides. `marks` are the findings that a board's
    title must show. `tissue_voxels` are the median scan's.

    Each of its `other_sites` has only the labels that both share, to which its `renumbering` leads.
    That one's `left_out` cases are of the same person as the case of ours that each maps to.
    `merge` has the pairs of an old id and a new one of `dataset.merge`.
    """

    name: str
    scans: Mapping[str, Scan]
    labels: Mapping[int, str]
    declared: bool
    ontology: Mapping[int, tuple[str, ...]] | None
    synthetic: bool
    folds: GivenFolds = ()
    template: CheckedFile | None = None
    precomputed: Mapping[str, Mapping[str, CheckedFile]] = field(default_factory=dict)
    subgroups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    paired: bool = False
    marks: tuple[str, ...] = ()
    tissue_voxels: float = 0
    unlabelled: Mapping[str, UnlabelledScan] = field(default_factory=dict)
    other_sites: tuple["Dataset", ...] = ()
    renumbering: Renumbering | None = None
    left_out: Mapping[str, str] = field(default_factory=dict)
    merge: tuple[tuple[int, int], ...] = ()

    @property
    def contrasts(self) -> tuple[str, ...]:
        """The names of the further scans that every case has."""
        return next((tuple(scan.contrasts) for scan in self.scans.values()), ())

    @property
    def parts(self) -> dict[str, str]:
        """Of the cases whose part the dataset gives."""
        return {case: scan.part for case, scan in self.scans.items() if scan.part}

    @property
    def scale(self) -> float:
        """The median scan's."""
        return median_low(scan.image.grid.scale for scan in self.scans.values())

    @property
    def subjects(self) -> dict[str, str]:
        return {case: scan.subject for case, scan in self.scans.items()}

    def fingerprint(self) -> str:
        """Without further contrasts: methods that use them share a board with those that do not."""
        return digest(
            [
                (scan.id, scan.subject, [file and file.fingerprint for file in files])
                for scan in self.scans.values()
                for files in [(scan.image, scan.label, scan.mask)]
            ]
        )
