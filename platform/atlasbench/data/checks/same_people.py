"""Finds scans of one person, and copies of one scan, by their anatomy."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from atlasbench.data.cases import CheckedFile
from atlasbench.data.checks.spreading import Spread, on_all_cores
from atlasbench.imaging.formats import read_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fingerprints import correlations, detail_in, miniature
from atlasbench.store import Entry, Store, digest
from atlasbench_registry import Floats

_VERSION = 2
# Two scans are one person's if they differ far less than each does from the others. How much
# that is depends on the data: inbred mice are more alike than people.
_SHARE_OF_USUAL_DIFFERENCE = 0.4
_LOWEST_LIMIT, _HIGHEST_LIMIT = 0.85, 0.995
_BLOCK = 512


def same_people(
    files: Sequence[CheckedFile], store: Store | None, spread: Spread = on_all_cores
) -> Iterator[tuple[int, int]]:
    """Pairs of indices.

    Each scan is aligned with one reference. Two copies may have landed differently there, so a
    scan is also aligned with its likeliest partner, if that comes near the limit.
    """
    if len(files) < 2:
        return
    kinds = [file.shows for file in files]
    usual = files[kinds.index(Counter(kinds).most_common(1)[0][0])]
    details, near = np.stack(spread(partial(_detail, store, usual), files)), {}
    for index, alike in enumerate(_rows(details)):
        middle = float(np.median(np.delete(alike, index)))
        limit, alike[index] = _limit(middle), -1
        yield from ((index, int(other)) for other in np.flatnonzero(alike > limit))
        if (middle + limit) / 2 - 0.1 < alike.max() <= limit:
            near[tuple(sorted((index, int(alike.argmax()))))] = limit
    direct = spread(partial(_directly, store), [(files[a], files[b]) for a, b in near])
    for ((first, second), limit), correlation in zip(near.items(), direct, strict=True):
        if correlation > limit:
            yield first, second


def people_in_both(
    new: Mapping[str, CheckedFile],
    known: Mapping[str, CheckedFile],
    store: Store | None,
    spread: Spread,
    *,
    by_anatomy: bool,
) -> list[tuple[str, str]]:
    """Pairs of a new scan and a known one. Exact copies are found in any case."""
    names, files = [*known, *new], [*known.values(), *new.values()]
    pairs = {tuple(sorted(pair)) for pair in same_people(files * by_anatomy, store, spread)}
    first: dict[str, int] = {}
    pairs |= {(first.setdefault(file.fingerprint, n), n) for n, file in enumerate(files)}
    return [(names[b], names[a]) for a, b in sorted(pairs) if a < len(known) <= b]


def anatomies_of(typical: Image, scans: Iterable[Image]) -> Entry:
    """What `among_anatomies` needs: the detail of each scan, and only a mean to align by."""
    reference = miniature(typical)
    details = np.stack([detail_in(reference, miniature(scan)) for scan in scans])
    return Entry({"array": reference.array, "affine": reference.affine, "details": details})


def among_anatomies(key: str, files: Sequence[CheckedFile], store: Store) -> list[bool]:
    """For each scan, whether its person is one of those that `anatomies_of` put under `key`."""
    known = store.get(key).arrays["details"]
    details = np.stack(on_all_cores(partial(_detail_among, store, key), files))
    alike = correlations(details, np.r_[known, details])
    return [
        bool(row[: len(known)].max() > _limit(float(np.median(np.delete(row, len(known) + index)))))
        for index, row in enumerate(alike)
    ]


def _limit(usual_correlation: float) -> float:
    limit = 1 - _SHARE_OF_USUAL_DIFFERENCE * (1 - usual_correlation)
    return min(max(limit, _LOWEST_LIMIT), _HIGHEST_LIMIT)


def _directly(store: Store | None, pair: tuple[CheckedFile, CheckedFile]) -> float:
    first, second = (_detail(store, pair[0], file)[None] for file in pair)
    return float(correlations(first, second)[0, 0])


def _rows(details: Floats) -> Iterator[Floats]:
    """Each scan's correlations with all. Only a block of them is held at once."""
    blocks = [details[start : start + _BLOCK] for start in range(0, len(details), _BLOCK)]
    for block in blocks:
        yield from np.hstack([correlations(block, other) for other in blocks])


def _detail(store: Store | None, reference: CheckedFile, file: CheckedFile) -> Floats:
    def find() -> Floats:
        is_other = file.fingerprint != reference.fingerprint
        small = _miniature(reference.path, reference.fingerprint)
        return detail_in(small, _miniature(file.path, file.fingerprint) if is_other else None)

    return _kept(store, (reference.fingerprint, file.fingerprint), find)


def _detail_among(store: Store, key: str, file: CheckedFile) -> Floats:
    def find() -> Floats:
        reference = Image(**store.get(key, ("array", "affine")).arrays)
        return detail_in(reference, _miniature(file.path, file.fingerprint))

    return _kept(store, (key, file.fingerprint), find)


def _kept(store: Store | None, inputs: tuple[str, str], find: Callable[[], Floats]) -> Floats:
    key = f"check/{digest('detail', _VERSION, *inputs)}"
    if store and store.has(key):
        return store.get(key).arrays["detail"]
    detail = find()
    if store:
        store.put(key, Entry({"detail": detail}), compress=False)
    return detail


@lru_cache(16)
def _miniature(path: Path, fingerprint: str) -> Image:
    return miniature(read_image(path, on_doubt=lambda _: None).canonical())
