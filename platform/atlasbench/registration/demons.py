"""Sun's registration: affine, then diffeomorphic Demons with σ 2 and 20×10×5 iterations."""

import numpy as np

from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.engine import register_fast
from atlasbench_registry import Floats
from atlasbench_registry.threads import thread_count

_ITERATIONS = {4: 20, 2: 10, 1: 5}
_SIGMA = 2.0


def register_with_demons(target: Image, atlas: Image) -> Transform:
    import SimpleITK as sitk

    def in_itk(image: Image) -> "sitk.Image":
        """All levels share the target's axes, so only spacing and offset matter."""
        converted = sitk.GetImageFromArray(np.ascontiguousarray(image.array.T))
        converted.SetSpacing(image.grid.spacing)
        corner = np.linalg.solve(target.affine, image.affine)[:3, 3]
        converted.SetOrigin((corner * target.grid.spacing).tolist())
        return converted

    affine = register_fast(target, atlas, deformable=False)
    moved = affine.pull_values(atlas.array)
    # Demons compares intensities directly, so they must mean the same in both images.
    matched = np.interp(moved, _landmarks(moved), _landmarks(target.array))
    pair = target, Image(matched.astype(np.float32), target.affine)
    demons = sitk.DiffeomorphicDemonsRegistrationFilter()
    demons.SetStandardDeviations(_SIGMA)
    demons.SetNumberOfThreads(thread_count())
    demons.SetMaximumRMSError(0)
    field = None
    for shrink, iterations in _ITERATIONS.items():
        grid = target.grid.with_spacing(tuple(shrink * mm for mm in target.grid.spacing))
        fixed, moving = (in_itk(resample_image(image, grid)) for image in pair)
        start: list[sitk.Image] = (
            []
            if field is None
            else [sitk.Resample(field, fixed, useNearestNeighborExtrapolator=True)]
        )
        demons.SetNumberOfIterations(iterations)
        field = demons.Execute(fixed, moving, *start)
    in_voxels = (sitk.GetArrayFromImage(field) / target.grid.spacing).T
    return Transform(affine.shape, affine.matrix, np.ascontiguousarray(in_voxels, np.float32))


def _landmarks(values: Floats) -> Floats:
    """The background, then percentiles of the tissue alone, however much background there is."""
    tissue = values[values > values.min()]
    percentiles = np.percentile(tissue if tissue.size else values, np.linspace(5, 100, 20))
    return np.append(values.min(), percentiles)
