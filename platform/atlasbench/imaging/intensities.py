"""Intensity preparation. It looks at one scan at a time, and never at labels."""

import numpy as np

from atlasbench.imaging.volumes import Image
from atlasbench_registry import Floats

# With this share of blank voxels, a scan counts as stripped.
LEAST_BLANK_SHARE = 0.1


def normalise(image: Image) -> Image:
    """Clip to the 0.5th and 99.5th percentiles, then z-score on the tissue.

    Tissue is whatever lies above the scan's lowest value, so a stripped background does not count.
    """
    values = with_lowest_background(image.array)
    tissue = values[values > values.min()]
    if tissue.size == 0:
        return Image(np.zeros_like(values), image.affine)
    low, high = np.percentile(values, 0.5), np.percentile(tissue, 99.5)
    tissue = tissue.clip(low, high).astype(np.float64)
    spread = tissue.std() or high - values.min()
    return Image(
        ((values.clip(low, high) - tissue.mean()) / spread).astype(np.float32), image.affine
    )


def with_lowest_background(values: Floats) -> Floats:
    """A stripped background is 0, which is not the lowest value if some voxels are negative."""
    if values.min() >= 0 or np.mean(values == 0) < LEAST_BLANK_SHARE:
        return values
    if -values.min() < np.percentile(values[values != 0], 99.5) / 4:
        # The undershoot of spline or sinc resampling.
        return values.clip(min=0)
    return np.where(values == 0, values.min(), values)


def lifted(image: Image) -> Image:
    """With its background at 0."""
    values = with_lowest_background(image.array)
    return Image(values - values.min(), image.affine)


def without_stripes(image: Image) -> Image:
    """Thick slices are taken in two passes, and every second is often a little darker."""
    axis, spacing = int(np.argmax(image.grid.spacing)), image.grid.spacing
    if spacing[axis] < 2 * min(spacing) or image.array.shape[axis] < 3:
        return image
    slices = np.moveaxis(image.array, axis, 0)[:, ::3, ::3]
    around, gains = (slices[:-2] + slices[2:]) / 2, np.ones(len(slices), np.float32)
    is_tissue = np.minimum(np.minimum(slices[:-2], slices[2:]), slices[1:-1]) > slices.mean()
    for number, (own, other, where) in enumerate(
        zip(slices[1:-1], around, is_tissue, strict=True), 1
    ):
        if where.sum() > 100:
            gains[number] = np.sqrt(np.median(own[where] / other[where]))
    return Image(image.array / np.expand_dims(gains, [*{0, 1, 2} - {axis}]), image.affine)


def correct_bias(image: Image) -> Image:
    """N4, with the field estimated at about 4 mm of a human brain."""
    import SimpleITK as sitk

    lowest = min(0.0, float(image.array.min()))
    full = sitk.GetImageFromArray(np.ascontiguousarray(image.array.T) - lowest)
    full.SetSpacing(image.grid.spacing)
    sizes = zip(image.at_human_size().grid.spacing, image.grid.shape, strict=True)
    small = sitk.Shrink(full, [max(1, min(round(4 / mm), count // 16)) for mm, count in sizes])
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations([30] * 3)
    n4.Execute(small, sitk.OtsuThreshold(small, 0, 1))
    field = np.exp(sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(full)).T)
    return Image(np.ascontiguousarray((image.array - lowest) / field, np.float32), image.affine)


def landmarks(image: Image) -> Floats:
    """The tissue's deciles, between its 1st and 99th percentiles."""
    tissue = image.array[image.array > image.array.min()]
    return np.asarray(np.percentile(tissue if tissue.size else 0, [1, *range(10, 100, 10), 99]))


def match_landmarks(image: Image, standard: Floats) -> Image:
    """Nyúl and Udupa's standardisation: piecewise linear, and constant beyond the landmarks."""
    matched = np.interp(image.array, landmarks(image), standard).astype(np.float32)
    # A blank background stays below all tissue, which is how later stages know it.
    matched[image.array == image.array.min()] = standard[0] - 0.1 * (standard[1] - standard[0])
    return Image(matched, image.affine)
