"""Lends a stripped brain the skull of a head, such as the mean of the training scans."""

import numpy as np
from scipy import ndimage

from atlasbench.imaging.intensities import lifted
from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Grid, Image
from atlasbench.registration.guides import Guide, coarse
from atlasbench_registry import Floats

_RIM_MM = 5


def with_skull(brain: Image, head: Image, grid: Grid) -> Image:
    """The stripped `brain` within the skull and scalp of `head`. `grid` extends its own."""
    scale, affine = brain.grid.scale, grid.affine
    brain, head, grid = brain.at_human_size(), coarse(head.at_human_size()), grid.enlarged(scale)
    values, guide = (
        _pulled(Transform.between(grid, brain.grid), lifted(brain).array),
        Guide.of(brain),
    )
    onto = Transform(grid.shape, np.linalg.solve(head.affine, guide.pose_in(head) @ grid.affine))
    lent, inside = (
        _pulled(onto, head.array),
        ndimage.binary_fill_holes(values > 1e-3 * values.max()),
    )
    lent *= values[inside].mean() / max(lent[inside].mean(), 1e-6)
    # The head's own brain may reach a little further.
    is_near = resample_image(Image(guide.depth, guide.levels.affine), grid).array > -_RIM_MM
    lent = np.where(is_near, np.minimum(lent, 0.2 * values[inside].mean()), lent)
    return Image(np.where(inside, values, lent).astype(np.float32), affine)


def _pulled(transform: Transform, values: Floats) -> Floats:
    return np.where(transform.covered(values.shape), transform.pull_values(values), 0)
