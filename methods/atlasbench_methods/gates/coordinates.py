"""DeepNAT's inputs that say where in the brain a voxel lies."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import eigsh

from atlasbench_registry import Floats

_COARSE_SIDE = 12


def cartesian(image: Floats) -> Floats:
    """(3, x, y, z): position, from −1 to 1 across the scan."""
    axes = (np.linspace(-1, 1, size, dtype=np.float32) for size in image.shape)
    return np.stack(np.meshgrid(*axes, indexing="ij"))


def spectral(image: Floats) -> Floats:
    """(3, x, y, z): the first three non-constant Laplacian eigenfunctions of the tissue's shape.

    They are smooth, so they are solved on a coarse grid. Their sign and order are arbitrary, so
    they are rotated to lie nearest to the Cartesian axes.
    """
    shrink = max(1, image.size ** (1 / 3) / _COARSE_SIDE)
    shape = np.maximum(2, np.round(np.divide(image.shape, shrink)).astype(int))
    tissue = ndimage.zoom(image > image.min(), shape / image.shape, order=0, mode="nearest")
    pieces, _ = ndimage.label(ndimage.binary_fill_holes(tissue))
    inside = pieces == np.bincount(pieces.ravel(), tissue.ravel()).argmax()
    if inside.sum() < 8:
        return cartesian(image)
    x, y, z = (sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1]) for n in shape)
    kept = np.flatnonzero(inside)
    adjacency = sparse.csr_array(sparse.kronsum(sparse.kronsum(z, y), x))[kept][:, kept]
    laplacian = sparse.csgraph.laplacian(adjacency).tocsc()
    start = np.random.default_rng(0).random(len(kept))
    values, vectors = eigsh(laplacian, 4, sigma=-1e-3, v0=start)
    modes = vectors[:, np.argsort(values)[1:]] * np.sqrt(len(kept))
    positions = np.argwhere(inside)
    left, _, right = np.linalg.svd(modes.T @ (positions - positions.mean(0)))
    coarse = np.zeros((3, *inside.shape), np.float32)
    coarse[:, inside] = (modes @ left @ right).T
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    factors = np.divide(image.shape, inside.shape)
    return np.stack(
        [ndimage.zoom(mode[*nearest], factors, order=1, mode="nearest") for mode in coarse]
    )
