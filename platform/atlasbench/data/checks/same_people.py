"""Finds scans of one person, and copies of one scan, by their anatomy."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from atlasbench.data.cases import CheckedFile
from atlasbench.data.checks.spreading import Spread, on_all_cores
from atlasbench.errors import WorkError
from atlasbench.imaging.formats import read_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fingerprints import correlations, detail_in, miniature
from atlasbench.registration.recognition import recognise_brain
from atlasbench.store import Entry, Store, digest
from atlasbench_registry import Floats

_VERSION = 2
# Two scans are one person's if they differ far less than each does from the others. How much
# that is depends on the data: inbred mice are more alike than people.
_SHARE_OF_USUAL_DIFFERENCE = 0.4
_LOWEST_LIMIT, _HIGHEST_LIMIT = 0.85, 0.995
_BLOCK = 512


def same_people(
    files: Sequence[CheckedFile],
    store: Store | None,
    spread: Spread = on_all_cores,
    *,
    strip: bool = False,
) -> Iterator[tuple[int, int]]:
    """Pairs of indices. With `strip`, heads among brains are stripped first, which is slow.

    Each scan is aligned with one reference. Two copies may have landed differently there, so a
    scan is also aligned with its likeliest partner, if that comes near the limit.
    """
    if len(files) < 2:
        return
    kinds = [file.shows for file in files]
    is_mixed = strip and {"brain", "head"} <= {*kinds}
    usual = files[kinds.index("brain" if is_mixed else Counter(kinds).most_common(1)[0][0])]
    details, near = np.stack(spread(partial(_detail, store, usual, strip=strip), files)), {}
    for index, alike in enumerate(_rows(details)):
        middle = float(np.median(np.delete(alike, index)))
        limit, alike[index] = _limit(middle), -1
        yield from ((index, int(other)) for other in np.flatnonzero(alike > limit))
        if (middle + limit) / 2 - 0.1 < alike.max() <= limit:
            near[tuple(sorted((index, int(alike.argmax()))))] = limit
    direct = spread(partial(_directly, store, strip=strip), [(files[a], files[b]) for a, b in near])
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
    pairs = {
        tuple(sorted(pair)) for pair in same_people(files * by_anatomy, store, spread, strip=True)
    }
    first: dict[str, int] = {}
    pairs |= {(first.setdefault(file.fingerprint, n), n) for n, file in enumerate(files)}
    return [(names[b], names[a]) for a, b in sorted(pairs) if a < len(known) <= b]


def are_among(known: Floats, details: Floats) -> list[bool]:
    """For each of a dataset's (scans, points) details, whether it is of a `known` person."""
    alike, count = correlations(details, np.r_[known, details]), len(known)
    limits = (_limit(float(np.median(np.delete(row, count + n)))) for n, row in enumerate(alike))
    return [bool(row[:count].max() > limit) for row, limit in zip(alike, limits, strict=True)]


def _limit(usual_correlation: float) -> float:
    limit = 1 - _SHARE_OF_USUAL_DIFFERENCE * (1 - usual_correlation)
    return min(max(limit, _LOWEST_LIMIT), _HIGHEST_LIMIT)


def _directly(store: Store | None, pair: tuple[CheckedFile, CheckedFile], *, strip: bool) -> float:
    reference = min(pair, key=lambda file: file.shows != "brain")
    first, second = (_detail(store, reference, file, strip=strip)[None] for file in pair)
    return float(correlations(first, second)[0, 0])


def _rows(details: Floats) -> Iterator[Floats]:
    """Each scan's correlations with all. Only a block of them is held at once."""
    blocks = [details[start : start + _BLOCK] for start in range(0, len(details), _BLOCK)]
    for block in blocks:
        yield from np.hstack([correlations(block, other) for other in blocks])


def _detail(
    store: Store | None, reference: CheckedFile, file: CheckedFile, *, strip: bool
) -> Floats:
    is_stripped = strip and (reference.shows, file.shows) == ("brain", "head")

    def find() -> Floats:
        small = _miniature(reference.path, reference.fingerprint)
        if is_stripped:
            # If no brain is found, the run says so.
            with suppress(WorkError):
                head = _read(file.path)
                inside = recognise_brain(head, _read(reference.path)).mask
                return detail_in(small, miniature(head.masked(inside)))
        is_other = file.fingerprint != reference.fingerprint
        return detail_in(small, _miniature(file.path, file.fingerprint) if is_other else None)

    return kept_detail(store, (reference.fingerprint, file.fingerprint, is_stripped), find)


def kept_detail(store: Store | None, inputs: object, find: Callable[[], Floats]) -> Floats:
    key = f"check/{digest('detail', _VERSION, inputs)}"
    if store and store.has(key):
        return store.get(key).arrays["detail"]
    detail = find()
    if store:
        store.put(key, Entry({"detail": detail}), compress=False)
    return detail


@lru_cache(16)
def _miniature(path: Path, fingerprint: str) -> Image:
    return miniature(_read(path))


def _read(path: Path) -> Image:
    return read_image(path, on_doubt=lambda _: None).canonical()
