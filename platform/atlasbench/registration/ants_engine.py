"""ANTsPy's `Affine` and `SyN` at their defaults, made repeatable."""

import os
import tempfile

import numpy as np
from nibabel import affines

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.itk_space import from_itk, itk_geometry
from atlasbench_registry import Floats


def register_with_ants(target: Image, atlas: Image, seed: int, *, deformable: bool) -> Transform:
    # ANTs repeats itself only on one thread, and ITK reads this once, at import.
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    import ants

    # ANTsPy ignores its `random_seed` argument, and to ANTs a seed of 0 means the clock.
    os.environ["ANTS_RANDOM_SEED"] = str(seed % (2**31 - 1) + 1)
    # ANTs starts from the centres of mass, which need intensities of 0 or more.
    fixed, moving = (
        ants.from_numpy(image.array - image.array.min(), *itk_geometry(image.grid))
        for image in (target, atlas)
    )
    with tempfile.TemporaryDirectory(prefix="atlasbench-ants-") as folder:
        kind = "SyN" if deformable else "Affine"
        files = ants.registration(fixed, moving, kind, outprefix=f"{folder}/")["fwdtransforms"]
        affine = ants.read_transform(files[-1])
        field = ants.image_read(files[0]).numpy() if deformable else None
    matrix = _as_matrix(affine.parameters, affine.fixed_parameters)
    return from_itk(target.grid, atlas.grid, matrix, field)


def _as_matrix(parameters: Floats, centre: Floats) -> Floats:
    linear = np.reshape(parameters[:9], (3, 3))
    matrix: Floats = affines.from_matvec(linear, parameters[9:] + centre - linear @ centre)
    return matrix
