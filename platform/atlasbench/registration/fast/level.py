"""The deformable problem at one resolution, as both the CPU and the GPU code take it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from atlasbench.registration.fast.cells import Cells
from atlasbench_registry import Floats

MOMENTUM = 0.5
# A step grows with the velocity up to about this many times its RMS, then levels off at the
# step's length. Scaling by the largest velocity instead would let one voxel slow all others.
KNEE = 3.0

Sides = tuple[np.float32, ...]
"""For each axis, the weight that a smoothing gives to each of a cell's two neighbours."""


@dataclass(frozen=True)
class Level:
    """Two images at one resolution, and how to step. Lengths are in cells, and at most 1/2.

    The atlas is `moving * scale`, in the target's intensities, and `matrix` maps cells into its
    voxels. Each `weight`, 0 or 1, says whether a cell is compared. Its force is that of the
    window's squared correlation, plus `direct` times that of the squared difference between the
    atlas and the target times the cell's `gain`.
    """

    fixed: Cells
    moving: NDArray[np.uint16]
    scale: float
    matrix: Floats
    weight: Floats
    gain: Floats
    direct: float
    update_sides: Sides
    field_sides: Sides
    lengths: Floats
