"""Aligns two scans of one head, of any two contrasts, by SimpleITK's mutual information."""

from typing import Any

import numpy as np
from nibabel import affines
from scipy import ndimage

from atlasbench.imaging.appearance import what_it_shows
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Image
from atlasbench.registration.itk_space import to_itk
from atlasbench_registry import Floats

_VOXELS_A_SIDE, _SAMPLES, _BINS = 128, (3000, 6000, 20_000), 32
_SHRINKING = (4, 2, 1)
# In voxels at that size. A smaller move is within the fit's own error.
_LEAST_MOVE = 0.3
# In nats. Scans that share less cannot be aligned by it.
_LEAST_INFORMATION, _LEAST_GAIN = 0.08, 1.02


def motion_between(first: Image, second: Image) -> Floats:
    """The rigid 4×4 map from the first's millimetres to the second's.

    It is the identity where the headers align them as well, or where nothing in them is alike.
    """
    view = float(np.median(np.multiply(first.grid.shape, first.grid.spacing)))
    mm = max(view / _VOXELS_A_SIDE, min(first.grid.spacing))
    fixed, moving = (_reduced(scan, mm) for scan in (first, second))
    if min(*fixed.grid.shape, *moving.grid.shape) < 4:
        return np.eye(4)
    # Around a stripped brain, the other scan's scalp would pull at the fit.
    inside_only = (what_it_shows(first), what_it_shows(second)) == ("brain", "head")
    fit, centre = _Fit(fixed, moving, inside_only), _centre(fixed)
    shifts = (np.zeros(3), _centre(moving) - centre)
    poses = (fit.improve(affines.from_matvec(np.eye(3), shift), 0, 1) for shift in shifts)
    pose = fit.improve(max(poses, key=fit.information), 2)
    around = centre + np.r_[np.eye(3), -np.eye(3)] * view / 4
    moved = np.linalg.norm(affines.apply_affine(pose, around) - around, axis=1).max()
    least = max(_LEAST_INFORMATION + 2 * fit.by_chance, _LEAST_GAIN * fit.information(np.eye(4)))
    is_better = fit.information(pose) > least
    return pose if is_better and moved > _LEAST_MOVE * mm else np.eye(4)


class _Fit:
    """On one thread and with seeded samples, so that it repeats itself."""

    def __init__(self, fixed: Image, moving: Image, inside_only: bool) -> None:
        tissue = fixed.array > 0.3 * np.median(fixed.array[fixed.array >= fixed.array.mean()])
        inside = ndimage.binary_fill_holes(tissue)
        self._inside = ndimage.binary_dilation(inside, iterations=1 if inside_only else 3)
        self._mask = to_itk(Image(self._inside.astype(np.float32), fixed.affine)) > 0
        self._pair, self._centre = (to_itk(fixed), to_itk(moving)), _centre(fixed)
        self._mm = float(np.median(fixed.grid.spacing))

    @property
    def by_chance(self) -> float:
        """The information that unrelated scans seem to share, in so few samples."""
        return _BINS**2 / (2 * min(_SAMPLES[-1], int(self._inside.sum())))

    def information(self, pose: Floats) -> float:
        try:
            return -float(self._method(self._rigid(pose), 2).MetricEvaluate(*self._pair))
        except RuntimeError:
            return 0.0  # They no longer overlap.

    def improve(self, pose: Floats, *levels: int) -> Floats:
        rigid = self._rigid(pose)
        try:
            for level in levels:
                self._method(rigid, level).Execute(*self._pair)
        except RuntimeError:
            return pose
        linear, offset = np.reshape(rigid.GetMatrix(), (3, 3)), rigid.TransformPoint((0, 0, 0))
        return np.asarray(affines.from_matvec(linear, offset))

    def _rigid(self, pose: Floats) -> Any:
        import SimpleITK as sitk

        centre = self._centre
        rigid = sitk.Euler3DTransform(centre.tolist())
        rigid.SetMatrix(pose[:3, :3].ravel().tolist(), 1e-6)
        rigid.SetTranslation((affines.apply_affine(pose, centre) - centre).tolist())
        return rigid

    def _method(self, rigid: Any, level: int) -> Any:
        import SimpleITK as sitk

        method, shrink = sitk.ImageRegistrationMethod(), _SHRINKING[level]
        method.SetNumberOfThreads(1)
        method.SetNumberOfWorkUnits(1)
        method.SetMetricAsMattesMutualInformation(_BINS)
        method.SetMetricFixedMask(self._mask)
        method.SetMetricSamplingStrategy(method.RANDOM)
        share = min(1.0, _SAMPLES[level] * shrink**3 / self._inside.sum())
        method.SetMetricSamplingPercentage(share, seed=1)
        method.MetricUseFixedImageGradientFilterOff()
        method.MetricUseMovingImageGradientFilterOff()
        method.SetInterpolator(sitk.sitkLinear)
        step = self._mm * shrink
        method.SetOptimizerAsRegularStepGradientDescent(step / 2, step / 100, 60, 0.6, 1e-9)
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetShrinkFactorsPerLevel([shrink])
        method.SetSmoothingSigmasPerLevel([step / 2])
        method.SetInitialTransform(rigid)
        return method


def _reduced(scan: Image, mm: float) -> Image:
    small = normalise(resample_image(scan, scan.grid.with_spacing((mm,) * 3)))
    return Image(small.array - small.array.min(), small.affine)


def _centre(image: Image) -> Floats:
    centre = ndimage.center_of_mass(image.array + 1e-6)
    return np.asarray(affines.apply_affine(image.affine, centre))
