"""Pairs files with cases, and with each other: by an id, by name, or failing that in order."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from atlasbench.data.cases import Finding
from atlasbench.errors import InputError
from atlasbench.imaging.formats import volume_name


@dataclass(frozen=True)
class Named:
    """A volume, and what its path says about it."""

    path: Path
    id: str
    subject: str | None = None
    part: str | None = None


def by_id(
    files: Iterable[Named], findings: list[Finding] | None = None, advice: str = ""
) -> dict[str, Named]:
    """Each id's file. A repeated id is added to `findings`, or without them raises `InputError`."""
    first: dict[str, Named] = {}
    for file in files:
        if (other := first.setdefault(file.id, file)) is not file:
            message = f"the id is repeated, by {other.path} and {file.path}. Remove one{advice}."
            finding = Finding("error", message, file.id)
            if findings is None:
                raise InputError(str(finding))
            findings.append(finding)
    return first


def lone(
    files: Mapping[str, Named], partners: Mapping[str, Named], text: str, advice: str = ""
) -> list[Finding]:
    """An error for each file whose id has no partner. `text` has a `{}` for the file's path."""
    return [
        Finding("error", f"{text.format(file.path)}. Add one{advice}.", case)
        for case, file in files.items()
        if case not in partners
    ]


def left_out(files: Mapping[str, Named], partners: Mapping[str, Named], text: str) -> list[Finding]:
    """As `lone`, but warnings."""
    return [
        Finding("warning", f"{text.format(file.path)}, and is left out.", case)
        for case, file in files.items()
        if case not in partners
    ]


def owners_of(names: Sequence[str], files: Sequence[Path]) -> list[str]:
    """For each file the longest name that it starts with, as `s1_mask` does with `s1`, or ""."""
    known = set(names)
    starts = (
        [file.name[: m.start()] for m in re.finditer(r"[-_.]|$", file.name)] for file in files
    )
    return [max(known.intersection(own), key=len, default="") for own in starts]


def partners_of(
    scans: Sequence[Path], others: Sequence[Path], kind: str, *, in_order: bool = True
) -> list[Path]:
    """Each scan's file among `others`: by name, as `s1` and `s1_mask`, or else `in_order`."""
    whole = [volume_name(scan) or scan.name for scan in scans]
    for names, owners in ((whole, owners_of(whole, others)), map(_telling_words, (scans, others))):
        if len(set(names)) == len(names) and all(owners.count(name) == 1 for name in names):
            return [others[owners.index(name)] for name in names]
    if len(others) != len(scans) or not (in_order or len(scans) == 1):
        raise InputError(
            f"{len(others)} {kind} cannot be paired with {len(scans)} scans. Start each one's name "
            "with its scan's, or give one for each scan, in order."
        )
    # Names such as 1_t1 and 1.seg can sort differently from 10_t1 and 10.seg.
    first, second = _telling_numbers(scans), _telling_numbers(others)
    for scan, file, own, other in zip(scans, others, first, second, strict=True):
        if own != other and (own in second or other in first):
            raise InputError(
                f"in this order, {scan} would be paired with {file}. "
                "Give the two files of a pair the same number, with the same count of digits."
            )
    return list(others)


def _telling_words(paths: Sequence[Path]) -> list[str]:
    """Each path without the words that all have: `ann` of `ann_t1` beside `ann_rescan_t1`."""
    words = [
        re.split(r"[-_./ ]+", str(path.parent / (volume_name(path) or path.name))) for path in paths
    ]
    shared = set.intersection(*map(set, words)) if words else set()
    return [" ".join(word for word in own if word not in shared) for own in words]


def _telling_numbers(paths: Sequence[Path]) -> list[list[str]]:
    """The numbers in each path that tell it from the others."""
    numbers = [list(enumerate(re.findall(r"\d+", str(path)))) for path in paths]
    shared = set.intersection(*map(set, numbers))
    return [[number for place, number in own if (place, number) not in shared] for own in numbers]
