"""A rough brain mask from one T1 scan, by thresholding and morphology."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from atlasbench.errors import WorkError
from atlasbench.imaging.intensities import lifted
from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Image, Mask

_WORKING_MM = 2.0
# Shares of white matter's intensity. The next is tried while the face still hangs on the brain.
_THRESHOLDS = (0.42, 0.5, 0.58, 0.66, 0.74)
_LARGEST_BRAIN_MM3 = 2e6
# Wider than the bridges between brain and scalp, and than the scalp itself.
_ERODE_MM = 6.0
_GYRI_MM = 10.0
_CLOSE_MM = 12.0
_MARGIN_MM = 3.0


def brain_mask(image: Image) -> Mask:
    """Generous by design: a rim of skull does less harm than lost cortex."""
    image = image.at_human_size()
    spacing = tuple(max(_WORKING_MM, mm) for mm in image.grid.spacing)
    small = resample_image(lifted(image), image.grid.with_spacing(spacing))

    def depth(mask: Mask) -> NDArray[np.float64]:
        distances: NDArray[np.float64] = ndimage.distance_transform_edt(mask, spacing)
        return distances

    # White matter fills much of the middle of a head, and fluid and bone are far darker.
    head = small.array > small.array.mean()
    white = np.percentile(small.array[depth(ndimage.binary_fill_holes(head)) > 0], 75)
    brain = None
    for share in _THRESHOLDS:
        tissue = small.array > share * white
        pieces, count = ndimage.label(depth(tissue) > _ERODE_MM)
        if not count:
            break
        core = pieces == np.bincount(pieces.ravel())[1:].argmax() + 1
        # Back out through tissue only: along the gyri, but not across the skull.
        steps = round((_ERODE_MM + _GYRI_MM) / min(spacing))
        brain = ndimage.binary_dilation(core, iterations=steps, mask=tissue)
        if brain.sum() * np.prod(spacing) < _LARGEST_BRAIN_MM3:
            break
    if brain is None:
        raise WorkError("no brain was found in it. Turn prepare.brain_mask off, or give masks.")
    rim = int(np.ceil((_CLOSE_MM + _MARGIN_MM) / min(spacing))) + 1
    grown = depth(~np.pad(brain, rim)) <= _CLOSE_MM + _MARGIN_MM
    closed = (depth(ndimage.binary_fill_holes(grown)) > _CLOSE_MM)[rim:-rim, rim:-rim, rim:-rim]
    return resample_image(Image(closed.astype(np.float32), small.affine), image.grid).array > 0.5
