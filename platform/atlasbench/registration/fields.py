"""Writes a transform as ITK's tools read it."""

from pathlib import Path

import nibabel
import numpy as np
from nibabel import affines

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid
from atlasbench.io.files import atomically


def write_displacement(transform: Transform, target: Grid, atlas: Grid, path: Path) -> None:
    """The whole transform as one field: from each target point to its atlas point, in LPS mm."""
    voxels = np.indices(target.shape, np.float32)
    moved = voxels if transform.displacement is None else voxels + transform.displacement
    start, end = (
        affines.apply_affine(matrix.astype(np.float32), np.moveaxis(points, 0, -1))
        for matrix, points in ((target.affine, voxels), (atlas.affine @ transform.matrix, moved))
    )
    vectors = ((end - start) * (-1, -1, 1)).astype(np.float32)
    nifti = nibabel.Nifti1Image(vectors[:, :, :, None], target.affine)
    nifti.header.set_intent("vector")
    nifti.header.set_xyzt_units("mm")
    with atomically(path) as partial:
        nifti.to_filename(partial)
