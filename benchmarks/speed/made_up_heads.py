"""Whole heads made up around stripped brains, to try a method on. They are not anatomy."""

import numpy as np
from nibabel import affines
from scipy import ndimage

from atlasbench.imaging.volumes import Image, LabelMap

# A sequence's intensities where T1 shows fluid, grey matter and white matter; and of the fluid
# around the brain, bone, marrow, bone, muscle and fat.
SEQUENCES = {
    "T1": ((0.25, 0.68, 1), (0.2, 0.08, 0.3, 0.08, 0.6, 1.3)),
    "spin-echo T1": ((0.5, 0.86, 1), (0.45, 0.15, 0.9, 0.2, 0.8, 1.8)),
    "T2": ((2.4, 1.35, 1), (2.2, 0.15, 0.8, 0.15, 0.6, 1.6)),
    "FLAIR": ((0.15, 1.25, 1), (0.15, 0.08, 0.25, 0.08, 0.35, 0.3)),
}


def in_sequence(image: Image, sequence: str) -> Image:
    """A stripped T1 brain, remapped. A real second contrast is harder."""
    values = image.array / np.percentile(image.array[image.array > 0], 85)
    remapped = np.interp(values, SEQUENCES["T1"][0], SEQUENCES[sequence][0]) * (values > 0)
    return image if sequence == "T1" else Image(100 * remapped.astype("f4"), image.affine)


def in_slices(image: Image, thickness: int, seed: int = 0) -> Image:
    """Axial slices of that many voxels, with noise of 3% and a bias field of ±15%."""
    rng, (x, y, z) = np.random.default_rng(seed), image.array.shape
    slices = image.array[:, :, : z - z % thickness].reshape(x, y, -1, thickness).mean(3)
    field = ndimage.zoom(rng.uniform(0.85, 1.15, (3, 3, 3)), np.divide(slices.shape, 3), order=2)
    noise = rng.normal(0, 0.03 * np.median(slices[slices > slices.mean()]), slices.shape)
    place = affines.from_matvec(np.diag([1, 1, thickness]), (0, 0, (thickness - 1) / 2))
    return Image((abs(slices * field + noise) * (slices > 0)).astype("f4"), image.affine @ place)


def with_head(
    image: Image, labels: LabelMap, seed: int = 0, sequence: str = "T1"
) -> tuple[Image, LabelMap]:
    """Fluid, bone with marrow, a fatty scalp and a neck, in noise. Both get a larger grid."""
    rng, mm = np.random.default_rng(seed), np.array(image.grid.spacing)
    pad = np.ceil(np.array([[22, 22], [22, 22], [70, 22]]) / mm[:, None]).astype(int)
    affine = image.affine @ affines.from_matvec(np.eye(3), -pad[:, 0])
    values = np.pad(in_sequence(image, sequence).array, pad)
    inside = ndimage.binary_fill_holes(values > 0)
    white = np.percentile(values[values > 0], 85) if sequence == "T1" else 100
    # The skull does not follow the sulci.
    near = ndimage.distance_transform_edt(~inside, mm) <= 10
    vault = inside | (ndimage.distance_transform_edt(near, mm) > 10)
    depth = ndimage.distance_transform_edt(~vault, mm)
    layers = [depth <= limit for limit in (2, 4, 6, 8, 11, 15)]
    around = np.select(layers, around_it := SEQUENCES[sequence][1])
    x, y, z = np.ix_(
        *(
            mm[k] * (np.arange(n) - ndimage.center_of_mass(inside)[k])
            for k, n in enumerate(inside.shape)
        )
    )
    neck = np.hypot(x, y + 10) + 0 * z
    below = (z < -20) & (depth > 8) & (neck < 55)
    around = np.where(below, 0.92 * np.where(neck > 48, *around_it[:3:-1]), around)
    around = white * ndimage.gaussian_filter(around, 0.6 / mm)
    noisy = np.hypot(
        around + rng.normal(0, 0.02 * white, around.shape),
        0.02 * white * rng.normal(size=around.shape),
    )
    head = np.where(inside, values, noisy).astype("f4")
    return Image(head, affine), LabelMap(np.pad(labels.array, pad), affine)


def as_mp2rage(head: Image, seed: int = 0) -> Image:
    """Where there is no signal, the quotient of two images is noise over the whole range."""
    top = np.percentile(head.array, 99.5)
    silent = ndimage.gaussian_filter(head.array, 0.7) < 0.13 * top
    noise = np.random.default_rng(seed).uniform(0, top, head.array.shape)
    return Image(np.where(silent, noise, head.array.clip(0, top)).astype("f4"), head.affine)
