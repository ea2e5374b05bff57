"""The patch methods, a voxel at a time, straight from their equations. Edges are continued."""

import itertools

import numpy as np
from scipy import optimize

FLOOR = 1e-4


def cube(radius):
    return [np.array(offset) for offset in itertools.product(range(-radius, radius + 1), repeat=3)]


def at(volume, position):
    return volume[*np.clip(position, 0, np.array(volume.shape) - 1)]


def patch(volume, centre, radius):
    axes = [
        np.arange(c - radius, c + radius + 1).clip(0, n - 1)
        for c, n in zip(centre, volume.shape, strict=True)
    ]
    return volume[np.ix_(*axes)].ravel().astype(float)


def deviation(values):
    return np.sqrt(values.var() + FLOOR)


def standardised(values):
    return (values - values.mean()) / deviation(values)


def disputed(case):
    return np.argwhere(np.ptp(case.atlases.labels, axis=0) > 0)


def window(case, voxel, radius, reach):
    """Every atlas patch in the search window, and the label at its centre."""
    found = [
        (patch(image, voxel + offset, radius), at(labels, voxel + offset))
        for image, labels in zip(case.atlases.images, case.atlases.labels, strict=True)
        for offset in cube(reach)
    ]
    return map(np.array, zip(*found, strict=True))


def shares(case, tally):
    """(classes, x, y, z), from the (x, y, z, classes) tally of the disputed voxels."""
    labels = case.atlases.labels
    agreed = np.eye(tally.shape[-1])[labels[0]]
    tally = np.where(np.ptp(labels, axis=0)[..., None] > 0, tally.clip(0), agreed)
    return np.moveaxis(tally / tally.sum(-1, keepdims=True), -1, 0)


def by_voxel(case, weigh):
    tally = np.zeros((*case.image.shape, case.atlases.labels.max() + 1))
    for voxel in disputed(case):
        tally[*voxel] = np.bincount(*weigh(voxel), tally.shape[-1])
    return shares(case, tally)


def lwv(case, patch_radius, power):
    def weigh(voxel):
        patches, labels = window(case, voxel, patch_radius, 0)
        return labels, ((patches - patch(case.image, voxel, patch_radius)) ** 2).mean(1) ** -power

    return by_voxel(case, weigh)


def pbm(case, patch_radius, search_radius, preselection, bandwidth):
    black = case.image.min() - 0.01

    def likeness(a, b):
        return 2 * a * b / (a * a + b * b)

    def weigh(voxel):
        own = patch(case.image, voxel, patch_radius)
        patches, labels = window(case, voxel, patch_radius, search_radius)
        similarity = likeness(own.mean() - black, patches.mean(1) - black)
        similarity *= likeness(deviation(own), np.array([deviation(each) for each in patches]))
        kept = (similarity > preselection) | (similarity.max() <= preselection)
        distances = ((patches[kept] - own) ** 2).mean(1)
        return labels[kept], np.exp(-distances / (bandwidth * distances.min() + 1e-6))

    return by_voxel(case, weigh)


def spbm(case, patch_radius, search_radius, sparsity, candidates):
    def weigh(voxel):
        patches, labels = window(case, voxel, patch_radius, search_radius)
        length = np.sqrt(patches.shape[1])
        own = standardised(patch(case.image, voxel, patch_radius)) / length
        atoms = np.array([standardised(each) for each in patches]) / length
        kept = np.argsort(-atoms @ own)[:candidates]
        return labels[kept], lasso(atoms[kept], own, sparsity)

    return by_voxel(case, weigh)


def lasso(atoms, signal, sparsity):
    def cost(weights):
        residual = weights @ atoms - signal
        return residual @ residual / 2 + sparsity * weights.sum(), atoms @ residual + sparsity

    start, bounds = np.zeros(len(atoms)), [(0, None)] * len(atoms)
    return optimize.minimize(cost, start, jac=True, bounds=bounds, tol=1e-12).x


def jlf(case, patch_radius, search_radius, beta, ridge, stride):
    images, labels, shape = case.atlases.images, case.atlases.labels, case.image.shape
    tally, offsets = np.zeros((*shape, labels.max() + 1)), cube(search_radius)
    near = {tuple(voxel + step) for voxel in disputed(case) for step in cube(stride - 1)}
    for voxel in map(np.array, sorted(near)):
        if (voxel % stride).any() or (voxel < 0).any() or (voxel >= shape).any():
            continue
        own = patch(case.image, voxel, patch_radius)
        matches, errors = [], []
        for image in images:
            found = [standardised(patch(image, voxel + offset, patch_radius)) for offset in offsets]
            scores = np.array(found) @ own / len(own) - 1e-4 * np.square(offsets).sum(1)
            matches.append(offsets[scores.argmax()])
            errors.append(np.abs(found[scores.argmax()] - standardised(own)))
        pairwise = (np.array(errors) @ np.array(errors).T / len(own)) ** beta
        weights = np.linalg.solve(pairwise + ridge * np.eye(len(images)), np.ones(len(images)))
        for covered in voxel + np.array(cube(patch_radius)):
            if (covered >= 0).all() and (covered < shape).all():
                for atlas, match, weight in zip(labels, matches, weights, strict=True):
                    tally[*covered, at(atlas, covered + match)] += weight / weights.sum()
    return shares(case, tally)
