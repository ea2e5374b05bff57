"""Whole heads made up around stripped brains, to try a method on. They are not anatomy."""

import numpy as np
from nibabel import affines
from scipy import ndimage

from atlasbench.imaging.volumes import Image, LabelMap


def with_head(image: Image, labels: LabelMap, seed: int = 0) -> tuple[Image, LabelMap]:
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


def as_mp2rage(head: Image, seed: int = 0) -> Image:
    """Where there is no signal, the quotient of two images is noise over the whole range."""
    top = np.percentile(head.array, 99.5)
    silent = ndimage.gaussian_filter(head.array, 0.7) < 0.13 * top
    noise = np.random.default_rng(seed).uniform(0, top, head.array.shape)
    return Image(np.where(silent, noise, head.array.clip(0, top)).astype("f4"), head.affine)
