"""The deformable problem at one resolution, as both the CPU and the GPU code take it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from atlasbench_registry import Floats
from atlasbench_registry.filters import Taps

VARIANCE_FLOOR = 1e-3
MOMENTUM = 0.5
# A step grows with the velocity up to about this many times its RMS, then levels off at the
# step's length. Scaling by the largest velocity instead would let one voxel slow all others.
KNEE = 3.0


@dataclass(frozen=True)
class Level:
    """Two images at one resolution.

    `matrix` maps voxels of `fixed` into `moving`, which `covered` voxels fall inside.

    There is one step for each of `lengths`, which are in voxels and at most 1.
    """

    fixed: Floats
    moving: Floats
    matrix: Floats
    covered: NDArray[np.bool_]
    window: tuple[Taps, ...]
    update_taps: tuple[Taps, ...]
    field_taps: tuple[Taps, ...]
    lengths: Floats
