"""Loads the scans of `dataset.unlabelled`, and finds out whose each one is."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from atlasbench.data.cases import CheckedFile, Dataset, UnlabelledScan
from atlasbench.data.checks.files import check_scan
from atlasbench.data.checks.same_people import people_in_both
from atlasbench.data.checks.spreading import Spread
from atlasbench.data.new_scans import NewScan, listed_scans, usual_endings
from atlasbench.data.subjects import pair_name, person_in, public_name
from atlasbench.errors import InputError, warn
from atlasbench.imaging.formats import volume_name
from atlasbench.spec.keys import DatasetSpec
from atlasbench.store import Store

Words = tuple[str, ...]


def with_unlabelled(
    dataset: Dataset, wanted: DatasetSpec, store: Store | None, spread: Spread
) -> Dataset:
    """Those of the people of other sites are left out here, and a fold leaves out its own."""
    if not isinstance(paths := wanted.unlabelled, list):
        return dataset
    if absent := [path for path in paths if not path.exists()]:
        raise InputError(
            f"dataset.unlabelled: {absent[0]} does not exist. Give a folder, or 'rest'."
        )
    listed = listed_scans(
        paths, endings=usual_endings([*dataset.scans.values()], dataset.contrasts)
    )
    checked = spread(partial(_checked, dataset.contrasts, store), listed)
    images = {str(number): files[0] for number, (files, _) in enumerate(checked)}
    everyone, people = (dataset, *dataset.other_sites), defaultdict(set)
    known = {f"{n}/{c}": s.image for n, each in enumerate(everyone) for c, s in each.scans.items()}
    by_anatomy = wanted.subjects != "as-given"
    for new, other in people_in_both(images, known, store, spread, by_anatomy=by_anatomy):
        place, _, case = other.partition("/")
        people[int(new)].add((int(place), everyone[int(place)].scans[case].subject))
    named, scans, elsewhere = _subjects_by_name(everyone), dict[str, UnlabelledScan](), 0
    paired = any(each.paired for each in everyone)
    for number, (scan, ((image, *others), doubts)) in enumerate(zip(listed, checked, strict=True)):
        for doubt in doubts:
            warn(doubt)
        names = _names_in(_parts_of_its_path(scan.image, paths), paired)
        found = people[number].union(*(named.get(name, ()) for name in names))
        if any(place for place, _ in found):
            elsewhere += 1
            continue
        subjects = {subject for _, subject in found}
        # Its file's name may name a person, and its id reaches a shared server.
        case = f"unlabelled-{image.fingerprint[:12]}"
        subjects |= {*scans[case].subjects} if case in scans else set()
        contrasts = dict(zip(dataset.contrasts, others, strict=True))
        scans[case] = UnlabelledScan(tuple(sorted(subjects)), image, contrasts)
    if elsewhere:
        warn(f"{elsewhere} unlabelled scans are of people in test_on, and are not used.")
    return replace(dataset, unlabelled=scans)


def _checked(
    contrasts: tuple[str, ...], store: Store | None, scan: NewScan
) -> tuple[list[CheckedFile], list[str]]:
    if lacking := [name for name in contrasts if name not in scan.contrasts]:
        raise InputError(
            f"dataset.unlabelled: no {lacking[0]} scan is beside {scan.image}. Add it, or leave "
            "that contrast out of dataset.contrasts."
        )
    return check_scan(scan.image, None, [scan.contrasts[n] for n in contrasts], memory=store)


def _subjects_by_name(datasets: Sequence[Dataset]) -> dict[Words, set[tuple[int, str]]]:
    """Each subject comes with the number of its dataset."""
    named = defaultdict(set)
    for place, dataset in enumerate(datasets):
        for case, subject in dataset.subjects.items():
            for name in filter(None, (case, subject, person_in(case), public_name(case))):
                named[_words(name)].add((place, subject))
    return named


def _parts_of_its_path(scan: Path, given: list[Path]) -> list[str]:
    top = next((path.parent for path in given if scan.is_relative_to(path)), scan.parent)
    return [*scan.parent.relative_to(top).parts, volume_name(scan) or scan.name]


def _names_in(parts: list[str], paired: bool) -> Iterator[Words]:
    """Every name that a folder or the file begins with. A false match only loses a scan."""
    for part in parts:
        words = _words(part)
        yield from (words[:end] for end in range(1, len(words) + 1))
        yield from map(_words, filter(None, [person_in(part), public_name(part)]))
    if paired:
        # nnU-Net adds a channel's number.
        yield _words(pair_name(re.sub(r"(?<=\d)_000\d$", "", parts[-1])))


def _words(name: str) -> Words:
    return tuple(re.findall(r"[^\W_]+", name.casefold()))
