"""How well each atlas matches the scan around each cell."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from atlasbench_methods.learned.scene import Scene
from atlasbench_registry import Floats, Labels
from atlasbench_registry.kernels import in_slabs, kernel
from atlasbench_registry.threads import reserved_threads

MAPS = WEIGHT, BIAS, NEAR_DIFFERENCE, NEAR_ERROR, WIDE_ERROR = range(5)
# In units of the image's variance. It keeps one lucky atlas from taking the whole vote.
_ERROR_FLOOR = float32(0.02)
# In cells. An atlas that has the wrong gyrus can match nearby, but not widely.
_NEAR, _WIDE, _SMOOTH_BIAS = 0.7, 2.5, 4
_WIDE_POWER = 3


@dataclass(frozen=True)
class Matches:
    """`maps` is (atlases, MAPS, cells), and `blanks` are the atlases' lowest intensities.

    A difference is the atlas's intensity minus the scan's. `BIAS` is its smooth part, which the
    errors leave out. Errors are logarithms of mean squares.
    """

    maps: Floats
    blanks: Floats

    @classmethod
    def of(cls, scene: Scene) -> "Matches":
        atlases, image, blank = scene.case.atlases, scene.scans[0], scene.blank
        tissue = (image[::2, ::2, ::2] > blank).astype(float32)
        spread = tissue / (scene.blurred(tissue, _SMOOTH_BIAS) + _ERROR_FLOOR)
        maps = np.empty((len(atlases.ids), len(MAPS), *scene.cells), float32)
        blanks = np.empty(len(atlases.ids), float32)

        def compare(atlas: int, own: Floats) -> None:
            theirs, (mean, square) = atlases.images[atlas], np.empty_like(own[:2])
            blanks[atlas] = theirs[::4].min()
            _cell_differences(theirs, blanks[atlas], scene.corner, image, blank, mean, square)
            bias = own[BIAS] = scene.blurred(mean * tissue, _SMOOTH_BIAS) * spread
            square += bias * (bias - 2 * mean)
            scene.blurred(mean, _NEAR, own[NEAR_DIFFERENCE])
            scene.blurred(square, _NEAR, own[NEAR_ERROR])
            scene.blurred(square, _WIDE, own[WIDE_ERROR])
            errors = own[NEAR_ERROR : WIDE_ERROR + 1]
            np.log(errors + _ERROR_FLOOR, out=errors)
            np.exp(-own[NEAR_ERROR] - _WIDE_POWER * own[WIDE_ERROR], out=own[WEIGHT])

        def compare_some(start: int, stop: int) -> None:
            with reserved_threads(1):
                for atlas in range(start, stop):
                    compare(atlas, maps[atlas])

        in_slabs(compare_some, len(maps))
        return cls(maps, blanks)


@kernel
def _cell_differences(
    atlas: Floats,
    atlas_blank: float32,
    corner: Labels,
    image: Floats,
    blank: float32,
    mean: Floats,
    square: Floats,
) -> None:
    """Each cell's mean difference and its mean square. Two blank voxels do not differ."""
    nx, ny, nz = image.shape
    sums, squares = np.empty(nz, float32), np.empty(nz, float32)
    for i, j in np.ndindex(mean.shape[:2]):
        sums[:], squares[:] = 0, 0
        for row in range(4):
            x, y = min(2 * i + row // 2, nx - 1), min(2 * j + row % 2, ny - 1)
            theirs, own = atlas[corner[0] + x, corner[1] + y, corner[2] :], image[x, y]
            for z in range(nz):
                difference = (theirs[z] if theirs[z] > atlas_blank else blank) - own[z]
                sums[z] += difference
                squares[z] += difference * difference
        for k in range(mean.shape[2]):
            z = min(2 * k + 1, nz - 1)
            mean[i, j, k] = (sums[2 * k] + sums[z]) / 8
            square[i, j, k] = (squares[2 * k] + squares[z]) / 8
