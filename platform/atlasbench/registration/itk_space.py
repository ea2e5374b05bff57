"""The physical space in which ITK's tools are given our volumes.

Volumes reach ITK in memory and come back as voxel-to-voxel transforms, so RAS need not become LPS.
"""

from typing import Any

import numpy as np
from nibabel import affines

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid, Image
from atlasbench_registry import Floats


def itk_geometry(grid: Grid) -> tuple[tuple[float, ...], tuple[float, ...], Floats]:
    """Origin, spacing and direction. ITK allows no shear, so the direction is made orthonormal."""
    left, _, right = np.linalg.svd(grid.affine[:3, :3] / grid.spacing)
    return tuple(grid.affine[:3, 3].tolist()), grid.spacing, left @ right


def to_itk(image: Image) -> Any:
    import SimpleITK as sitk

    origin, spacing, direction = itk_geometry(image.grid)
    converted = sitk.GetImageFromArray(np.ascontiguousarray(image.array.T))
    converted.SetOrigin(origin)
    converted.SetSpacing(spacing)
    converted.SetDirection(direction.ravel().tolist())
    return converted


def from_itk(target: Grid, atlas: Grid, matrix: Floats, field: Floats | None) -> Transform:
    """Convert a 4×4 map of points, and an (x, y, z, 3) displacement before it, both in mm."""
    to_target, to_atlas = (
        affines.from_matvec(direction * spacing, origin)
        for origin, spacing, direction in map(itk_geometry, (target, atlas))
    )
    if field is not None:
        in_voxels = np.moveaxis(field @ np.linalg.inv(to_target[:3, :3]).T, -1, 0)
        field = np.ascontiguousarray(in_voxels, np.float32)
    return Transform(target.shape, np.linalg.solve(to_atlas, matrix @ to_target), field)
