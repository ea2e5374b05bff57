"""Whole heads made up around stripped brains."""

import numpy as np
from nibabel import affines
from scipy import ndimage

from atlasbench.imaging.volumes import Image, LabelMap


def brain(seed, mm=4):
    """A stripped brain of 1.2 L: cortex 1, white matter 2, and ventricles 3 and 4."""
    rng = np.random.default_rng(seed)
    shape = tuple(round(side / mm) for side in (144, 176, 136))
    x, y, z = np.meshgrid(*(mm * (np.arange(n) - n / 2) for n in shape), indexing="ij")
    a, b, c = np.array([62, 78, 58]) * rng.uniform(0.96, 1.04, 3)
    radius = np.sqrt((x / (a - y / 12)) ** 2 + (y / b) ** 2 + (z / c) ** 2)
    folds = ndimage.gaussian_filter(rng.normal(size=shape), 6 / mm)
    fluid = ((np.abs(x) - 14) / 9) ** 2 + (y / 30) ** 2 + ((z - 8) / 12) ** 2 < 1
    white = radius + 0.03 * folds / folds.std() < 0.78
    labels = np.select([fluid & (x < 0), fluid, white, radius < 1], [3, 4, 2, 1]).astype("u1")
    values = np.array([0, 60, 100, 25, 25])[labels] + rng.normal(0, 2, shape)
    affine = np.diag([mm, mm, mm, 1.0])
    return Image((values * (labels > 0)).astype("f4"), affine), LabelMap(labels, affine)


def with_head(image, labels, seed=0):
    """Fluid, bone with marrow, a fatty scalp and a neck, in noise. Both get a larger grid."""
    rng, mm = np.random.default_rng(seed), np.array(image.grid.spacing)
    pad = np.ceil(np.array([[22, 22], [22, 22], [70, 22]]) / mm[:, None]).astype(int)
    affine = image.affine @ affines.from_matvec(np.eye(3), -pad[:, 0])
    values = np.pad(image.array, pad)
    inside, white = ndimage.binary_fill_holes(values > 0), np.percentile(values[values > 0], 85)
    # The skull does not follow the sulci.
    near = ndimage.distance_transform_edt(~inside, mm) <= 10
    vault = inside | (ndimage.distance_transform_edt(near, mm) > 10)
    depth = ndimage.distance_transform_edt(~vault, mm)
    layers = [depth <= limit for limit in (2, 4, 6, 8, 11, 15)]
    around = np.select(layers, [0.2, 0.08, 0.3, 0.08, 0.6, 1.3])
    x, y, z = np.ix_(
        *(
            mm[k] * (np.arange(n) - ndimage.center_of_mass(inside)[k])
            for k, n in enumerate(inside.shape)
        )
    )
    neck = np.hypot(x, y + 10) + 0 * z
    below = (z < -20) & (depth > 8) & (neck < 55)
    around = np.where(below, np.where(neck > 48, 1.2, 0.55), around)
    around = white * ndimage.gaussian_filter(around, 0.6 / mm)
    noisy = np.hypot(
        around + rng.normal(0, 0.02 * white, around.shape),
        0.02 * white * rng.normal(size=around.shape),
    )
    head = np.where(inside, values, noisy).astype("f4")
    return Image(head, affine), LabelMap(np.pad(labels.array, pad), affine)


def as_mp2rage(head, seed=0):
    """Where there is no signal, the quotient of two images is noise over the whole range."""
    top = np.percentile(head.array, 99.5)
    silent = ndimage.gaussian_filter(head.array, 0.7) < 0.13 * top
    noise = np.random.default_rng(seed).uniform(0, top, head.array.shape)
    return Image(np.where(silent, noise, head.array.clip(0, top)).astype("f4"), head.affine)
