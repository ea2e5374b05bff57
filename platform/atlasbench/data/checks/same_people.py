"""Finds scans of one person, and copies of one scan, by their anatomy."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache

import numpy as np

from atlasbench.data.cases import CheckedFile, Scan
from atlasbench.imaging.formats import read_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fingerprints import correlations, detail_in, miniature
from atlasbench.store import Entry, Store, digest
from atlasbench_registry import Floats

_VERSION = 1
# Two scans are one person's if they differ far less than each does from the others. How much
# that is depends on the data: inbred mice are more alike than people.
_SHARE_OF_USUAL_DIFFERENCE = 0.4
_LOWEST_LIMIT, _HIGHEST_LIMIT = 0.85, 0.995
_BLOCK = 512


def same_people(scans: Sequence[Scan], store: Store | None) -> Iterator[tuple[str, str]]:
    """Pairs of case ids.

    Each scan is aligned with one reference. Two copies may have landed differently there, so a
    scan is also aligned with its likeliest partner, if that comes near the limit.
    """
    if len(scans) < 2:
        return
    files = [scan.image for scan in scans]
    kinds = [file.shows for file in files]
    usual = kinds.index(Counter(kinds).most_common(1)[0][0])

    @lru_cache(4)
    def small(index: int) -> Image:
        return miniature(read_image(files[index].path, on_doubt=lambda _: None).canonical())

    def detail(reference: int, index: int) -> Floats:
        def find() -> Floats:
            return detail_in(small(reference), small(index) if index != reference else None)

        return _remembered(store, (files[reference], files[index]), find)

    @cache
    def directly(first: int, second: int) -> float:
        return float(correlations(detail(first, first)[None], detail(first, second)[None])[0, 0])

    details = np.stack([detail(usual, index) for index in range(len(files))])
    for index, alike in enumerate(_rows(details)):
        middle = float(np.median(np.delete(alike, index)))
        limit = np.clip(
            1 - _SHARE_OF_USUAL_DIFFERENCE * (1 - middle), _LOWEST_LIMIT, _HIGHEST_LIMIT
        )
        alike[index] = -1
        found, best = {*np.flatnonzero(alike > limit).tolist()}, int(alike.argmax())
        if (
            not found
            and alike[best] > (middle + limit) / 2 - 0.1
            and directly(*sorted((index, best))) > limit
        ):
            found = {best}
        yield from ((scans[index].id, scans[other].id) for other in sorted(found))


def _rows(details: Floats) -> Iterator[Floats]:
    """Each scan's correlations with all. Only a block of them is held at once."""
    blocks = [details[start : start + _BLOCK] for start in range(0, len(details), _BLOCK)]
    for block in blocks:
        yield from np.hstack([correlations(block, other) for other in blocks])


def _remembered(
    store: Store | None, files: Sequence[CheckedFile], find: Callable[[], Floats]
) -> Floats:
    key = f"check/{digest('detail', _VERSION, [file.fingerprint for file in files])}"
    if store and store.has(key):
        return store.get(key).arrays["detail"]
    detail = find()
    if store:
        store.put(key, Entry({"detail": detail}), compress=False)
    return detail
