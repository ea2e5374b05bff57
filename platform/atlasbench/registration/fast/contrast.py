"""Registration across contrasts: the target is redrawn in the atlas's, and then registered.

The map between the two scans' intensities is learnt from their alignment so far. That starts as an
affine alignment of their edges.
"""

import numpy as np

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.engine import register_fast
from atlasbench.registration.fast.matching import Table
from atlasbench_registry import Floats

_BINS = 32
_FEWEST_SAMPLES = 50


def register_across_contrasts(
    target: Image, atlas: Image, *, deformable: bool = True, wide: bool = False, gpu: bool = False
) -> Transform:
    found = register_fast(target, atlas, deformable=False, wide=wide, by_edges=True)
    for rough in (True, False) if deformable else (False,):
        redrawn = target_like_atlas(target, atlas, found)
        found = register_fast(
            redrawn, atlas, deformable=deformable, wide=wide, gpu=gpu, rough=rough
        )
    return found


def target_like_atlas(target: Image, atlas: Image, transform: Transform) -> Image:
    return _redrawn(target, atlas, *_tissue_samples(target, atlas, transform))


def atlas_like_target(target: Image, atlas: Image, transform: Transform) -> Image:
    """For fusion, which compares the atlas with the target as it is."""
    return _redrawn(atlas, target, *_tissue_samples(target, atlas, transform)[::-1])


def _tissue_samples(target: Image, atlas: Image, transform: Transform) -> tuple[Floats, Floats]:
    """The two scans' values at the same places, where neither is blank."""
    sparse, fixed = transform.every(2), target.array[::2, ::2, ::2]
    blank = sparse.pull_values((atlas.array == atlas.array.min()).astype(np.float32))
    shared = (fixed > target.array.min()) & (blank == 0) & sparse.covered(atlas.grid.shape)
    return fixed[shared], sparse.pull_values(atlas.array)[shared]


def _redrawn(image: Image, model: Image, own: Floats, theirs: Floats) -> Image:
    """Give each intensity of `image` the mean of those that lie at the same places in `model`."""
    low, high, blank = float(image.array.min()), float(image.array.max()), model.array.min()
    if len(own) < _FEWEST_SAMPLES:
        return image
    bins = np.rint((own - low) * ((_BINS - 1) / (high - low))).clip(0, _BINS - 1).astype(int)
    counts = np.bincount(bins)
    found = np.flatnonzero(counts)
    means = np.interp(np.arange(_BINS), found, np.bincount(bins, theirs)[found] / counts[found])
    # Misalignment flattens the means, so their spread is restored.
    spread = theirs.std() / max(means[bins].std(), 1e-6)
    values = np.maximum((means - theirs.mean()) * spread + theirs.mean(), blank + 0.1)
    mapped = Table(low, high, values)(image.array)
    return Image(np.where(image.array == low, blank, mapped), image.affine)
