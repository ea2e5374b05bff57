"""Mirror images of labelled scans, and which structure is which one's twin."""

from collections import Counter
from collections.abc import Container, Sequence

import numpy as np

from atlasbench.errors import WorkError
from atlasbench.imaging.volumes import Image
from atlasbench.registration.engines import Pair, align_pair
from atlasbench_registry import Labels

# Low, because thin structures such as vessels hardly meet their twins.
_LEAST_DICE = 0.03
_MOST_VOXELS_OF_A_SPECK = 100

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


def find_twins(scans: Sequence[Overlaps], scored: Container[int]) -> dict[int, int]:
    """Pairs the labels, those that overlap most first. One on the midline is its own twin.

    Only a `scored` label must have one.
    """
    overlaps, sizes = Overlaps(), Counter[int]()
    for (own, other), count in sum(scans, Overlaps()).items():
        for first, second in ((own, other), (other, own)):
            overlaps[first, second] += count
            sizes[first] += count
    dice = {(a, b): 2 * n / (sizes[a] + sizes[b]) for (a, b), n in overlaps.items() if a and b}
    twins: dict[int, int] = {}
    for own, other in sorted(dice, key=lambda pair: (-dice[pair], pair)):
        if own not in twins and other not in twins and dice[own, other] >= _LEAST_DICE:
            twins |= {own: other, other: own}
    for label, size in sizes.most_common():
        is_speck = size / (2 * len(scans)) <= _MOST_VOXELS_OF_A_SPECK
        if label and label in scored and label not in twins and not is_speck:
            raise WorkError(
                f"atlases.mirror needs labels on both sides, but label {label} has no counterpart "
                "on the other side. Set atlases.mirror: false."
            )
    return twins
