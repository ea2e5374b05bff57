"""Judges a registration without labels."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid, Image, Mask
from atlasbench.registration.fast.memory import once_per_image
from atlasbench_registry import Floats
from atlasbench_registry.kernels import kernel

# A deformation can make even a wrong atlas correlate at 0.7, so below 0.8 the affine part must
# vouch for it. That part usually gives 0.72 on crops, 0.53 on human brains and 0.42 on mice, and
# about half of that or less when it is wrong.
_SURE_SIMILARITY = 0.8
_SHARE_OF_USUAL, _LOWEST_LIMIT, _HIGHEST_LIMIT = 0.6, 0.2, 0.4
LIMIT_OF_TWO_BRAINS = 0.3
_LEAST_OVERLAP = 0.4
_MOST_FOLDING = 0.01
_MOST_STRETCH = 1.8
_LARGE_SCAN = 2 * 10**6


@dataclass(frozen=True)
class Quality:
    """How well a registration went.

    Measured on the target's tissue, which is all but a blank background.

    `similarity` is the correlation of intensities where the atlas covers it, and
    `affine_similarity` the same without the deformation. `overlap` is the covered share of it, or
    of the atlas if that is smaller. `folding` is the share with a Jacobian of 0 or less, and
    `stretch` the largest factor by which the affine part lengthens or shortens any direction.
    """

    similarity: float
    affine_similarity: float
    overlap: float
    folding: float
    stretch: float
    least_similarity: float

    @property
    def merit(self) -> tuple[bool, float]:
        """Orders attempts. A small overlap correlates well more easily."""
        return not self.problem, self.similarity * math.sqrt(self.overlap)

    @property
    def problem(self) -> str:
        """Why the registration counts as failed, or "" if it does not."""
        if self.overlap < _LEAST_OVERLAP:
            return f"the scans overlap by only {self.overlap:.0%}"
        if self.stretch > _MOST_STRETCH:
            return f"the atlas is mirrored, or stretched {self.stretch:.1f} times"
        if self.folding > _MOST_FOLDING:
            return f"{self.folding:.1%} of the voxels fold"
        if self.similarity < _SURE_SIMILARITY and self.affine_similarity < self.least_similarity:
            return f"aligned affinely, the images correlate at only {self.affine_similarity:.2f}"
        return ""


def least_similarity(usual: float) -> float:
    """The limit for a dataset. It is rounded, so that its folds share their registrations."""
    return min(max(math.floor(20 * _SHARE_OF_USUAL * usual) / 20, _LOWEST_LIMIT), _HIGHEST_LIMIT)


def limit_of_a_lone_pair(grid: Grid) -> float:
    return _HIGHEST_LIMIT if grid.scale == 1 else _LOWEST_LIMIT


def assess(target: Image, atlas: Image, transform: Transform, least: float | None) -> Quality:
    """A pair that has no `least` from other pairs gets the limit that suits its scale."""
    stride = 2 if target.array.size < _LARGE_SCAN else 3
    rows, sampled, fixed = _tissue_of(target, stride)
    coarse = transform.every(stride)
    shared = sampled & coarse.covered(atlas.grid.shape)
    affine = Transform(coarse.shape, coarse.matrix)
    inside = sampled & affine.covered(atlas.grid.shape)
    linear = (atlas.affine @ transform.matrix @ np.linalg.inv(target.affine))[:3, :3]
    scales = np.linalg.svd(linear, compute_uv=False)
    # The smaller of the two tissues, counted in sampled voxels.
    in_atlas = _voxels_of_tissue(atlas) / abs(np.linalg.det(affine.matrix))
    smaller = max(min(float(sampled.sum()), float(in_atlas)), 1)
    return Quality(
        similarity=correlation(fixed[shared], coarse.pull_values(atlas.array)[shared]),
        affine_similarity=correlation(fixed[inside], affine.pull_values(atlas.array)[inside]),
        overlap=min(float(shared.sum()) / smaller, 1),
        folding=folded_share(transform, rows),
        stretch=float(max(scales[0], 1 / scales[-1])) if np.linalg.det(linear) > 0 else math.inf,
        least_similarity=least or limit_of_a_lone_pair(target.grid),
    )


@once_per_image
def _tissue_of(image: Image, stride: int) -> tuple[Mask, Mask, Floats]:
    """The tissue in every few rows, and at every few voxels; and the intensities at those."""
    few, rows = slice(None, None, stride), np.zeros(image.array.shape, bool)
    rows[few, few] = image.array[few, few] > image.array.min()
    return rows, rows[few, few, few].copy(), image.array[few, few, few].copy()


@once_per_image
def _voxels_of_tissue(image: Image) -> int:
    return int(np.count_nonzero(image.array > image.array.min()))


def folded_share(transform: Transform, where: NDArray[np.bool_]) -> float:
    """The share of `where` in which the Jacobian, by central differences, is 0 or less."""
    if transform.displacement is None:
        return 0.0
    return _count_folds(transform.displacement, where) / max(int(np.count_nonzero(where)), 1)


@kernel
def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r of two flat arrays; 0 if either is constant."""
    a = b = aa = bb = ab = 0.0
    for i in range(len(first)):
        x, y = float(first[i]), float(second[i])
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
    count = len(first)
    spread = (count * aa - a * a) * (count * bb - b * b)
    return (count * ab - a * b) / math.sqrt(spread) if spread > 0 else 0.0


@kernel
def _count_folds(field: Floats, where: NDArray[np.bool_]) -> int:
    u, v, w = field[0], field[1], field[2]
    nx, ny, nz = where.shape
    folds = 0
    for x in range(1, nx - 1):
        for y in range(1, ny - 1):
            if not where[x, y].sum():
                continue
            for z in range(1, nz - 1):
                # Twice the Jacobian matrix, which has the same sign of determinant.
                a, b = 2 + u[x + 1, y, z] - u[x - 1, y, z], u[x, y + 1, z] - u[x, y - 1, z]
                c, d = u[x, y, z + 1] - u[x, y, z - 1], v[x + 1, y, z] - v[x - 1, y, z]
                e, f = 2 + v[x, y + 1, z] - v[x, y - 1, z], v[x, y, z + 1] - v[x, y, z - 1]
                g, h = w[x + 1, y, z] - w[x - 1, y, z], w[x, y + 1, z] - w[x, y - 1, z]
                i = 2 + w[x, y, z + 1] - w[x, y, z - 1]
                determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
                folds += where[x, y, z] & (determinant <= 0)
    return folds
