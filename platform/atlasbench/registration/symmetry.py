"""Mirror images of labelled scans, and which structure is which one's twin."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from atlasbench.errors import WorkError
from atlasbench.imaging.volumes import Image
from atlasbench.registration.engines import Pair, align_pair
from atlasbench_registry import Labels

# A label that overlaps its twin less than this, as Dice, may be too small to tell.
_SURE_DICE = 0.2
_MOST_VOXELS_WITHOUT_TWIN = 0.02

Overlaps = Counter[tuple[int, int]]


def mirrored(image: Image) -> Image:
    """Of an image in RAS order."""
    return Image(np.ascontiguousarray(image.array[::-1]), image.affine)


def overlaps_with_mirror(image: Image, labels: Labels) -> Overlaps:
    """How many voxels of each label meet each label of the registered mirror image."""
    transform = align_pair(Pair(image, mirrored(image)), "fast").transform
    opposite = transform.pull_labels(np.ascontiguousarray(labels[::-1]))
    either = (labels > 0) | (opposite > 0)
    own, other = (each[either].astype(np.uint64) for each in (labels, opposite))
    pairs, counts = np.unique(own << np.uint64(32) | other, return_counts=True)
    return Counter(
        {divmod(p, 2**32): n for p, n in zip(pairs.tolist(), counts.tolist(), strict=True)}
    )


def find_twins(scans: Iterable[Overlaps]) -> dict[int, int]:
    """Pairs the labels, those that overlap most first. One on the midline is its own twin."""
    overlaps, sizes = Overlaps(), Counter[int]()
    for scan in scans:
        for (own, other), count in scan.items():
            overlaps[own, other] += count
            overlaps[other, own] += count
            sizes[own] += count
            sizes[other] += count
    dice = {(a, b): 2 * n / (sizes[a] + sizes[b]) for (a, b), n in overlaps.items() if a and b}
    twins, sure = dict[int, int](), set[int]()
    for own, other in sorted(dice, key=lambda pair: (-dice[pair], pair)):
        if own not in twins and other not in twins:
            twins |= {own: other, other: own}
            sure |= {own, other} if dice[own, other] >= _SURE_DICE else set()
    del sizes[0]
    alone = Counter({label: size for label, size in sizes.items() if label not in sure})
    if alone.total() > _MOST_VOXELS_WITHOUT_TWIN * sizes.total():
        raise WorkError(
            f"atlases.mirror needs labels on both sides, but label {alone.most_common(1)[0][0]} "
            "has no twin where its mirror image lies. Set atlases.mirror: false."
        )
    return twins
