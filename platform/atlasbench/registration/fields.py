"""Writes a transform as ITK's tools read it."""

from pathlib import Path

import nibabel
import numpy as np

from atlasbench.imaging.itk_files import LPS_TO_RAS
from atlasbench.imaging.nibabel_files import save_nifti
from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Grid


def write_displacement(transform: Transform, target: Grid, atlas: Grid, path: Path) -> None:
    """The whole transform as one field: from each target point to its atlas point, in LPS mm."""
    # The flip is its own inverse.
    end = LPS_TO_RAS @ atlas.affine @ transform.matrix
    moved, shift = (each.astype(np.float32) for each in (end, end - LPS_TO_RAS @ target.affine))
    x, y, z = (own.astype(np.float32) for own in np.indices(target.shape, sparse=True))
    vectors = np.empty((*target.shape, 1, 3), np.float32, order="F")
    for axis in range(3):
        vector = shift[axis, 0] * x + shift[axis, 1] * y + (shift[axis, 2] * z + shift[axis, 3])
        if transform.displacement is not None:
            vector += np.tensordot(moved[axis, :3], transform.displacement, 1)
        vectors[..., 0, axis] = vector
    nifti = nibabel.Nifti1Image(vectors, target.affine)
    nifti.header.set_intent("vector")
    nifti.header.set_xyzt_units("mm")
    save_nifti(nifti, path)
