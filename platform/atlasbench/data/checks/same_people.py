"""Finds scans of one person, and copies of one scan, by their anatomy."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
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
        limit = 1 - _SHARE_OF_USUAL_DIFFERENCE * (1 - middle)
        limit, alike[index] = min(max(limit, _LOWEST_LIMIT), _HIGHEST_LIMIT), -1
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


def _directly(store: Store | None, pair: tuple[CheckedFile, CheckedFile]) -> float:
    first, second = (_detail(store, pair[0], file)[None] for file in pair)
    return float(correlations(first, second)[0, 0])


def _rows(details: Floats) -> Iterator[Floats]:
    """Each scan's correlations with all. Only a block of them is held at once."""
    blocks = [details[start : start + _BLOCK] for start in range(0, len(details), _BLOCK)]
    for block in blocks:
        yield from np.hstack([correlations(block, other) for other in blocks])


def _detail(store: Store | None, reference: CheckedFile, file: CheckedFile) -> Floats:
    key = f"check/{digest('detail', _VERSION, reference.fingerprint, file.fingerprint)}"
    if store and store.has(key):
        return store.get(key).arrays["detail"]
    is_other = file.fingerprint != reference.fingerprint
    small = _miniature(reference.path, reference.fingerprint)
    detail = detail_in(small, _miniature(file.path, file.fingerprint) if is_other else None)
    if store:
        store.put(key, Entry({"detail": detail}), compress=False)
    return detail


@lru_cache(16)
def _miniature(path: Path, fingerprint: str) -> Image:
    return miniature(read_image(path, on_doubt=lambda _: None).canonical())
