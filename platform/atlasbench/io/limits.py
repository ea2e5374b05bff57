"""The largest inputs that are accepted. Each is checked before the memory for it is taken."""

import math
from collections.abc import Iterable

from atlasbench.errors import InputError

MOST_VOXELS = 2**30
MOST_LABELS = 10_000
MOST_ROWS = 200_000
MOST_TABLE_BYTES = 64 * 10**6
MOST_YAML_BYTES = 2 * 10**6
MOST_YAML_VALUES = 500_000


def require_few_voxels(shape: Iterable[int], what: object, fix: str) -> None:
    sizes = [int(size) for size in shape]
    if math.prod(sizes) > MOST_VOXELS:
        raise InputError(
            f"{what} has {'×'.join(map(str, sizes))} voxels, and the limit is {MOST_VOXELS:,} "
            f"(1,024³). {fix}"
        )


def require_few_labels(count: int, what: object) -> None:
    if count > MOST_LABELS:
        raise InputError(
            f"{what} has {count:,} different labels, and the limit is {MOST_LABELS:,}. "
            "Check that these are labels and not intensities."
        )
