"""Affine alignment with a scan of unknown contrast.

The fixed side is a few maps, such as each tissue's share. Each step finds the mix of them that
looks most like the other scan as it lies, and moves to fit that mix better.
"""

import numpy as np
from nibabel import affines

from atlasbench.imaging.resampling import resample_image
from atlasbench.imaging.volumes import Image, Mask
from atlasbench_registry import Floats
from atlasbench_registry.kernels import kernel

# The linear part of a step is counted in millimetres at this distance from the centre.
_ARM_MM = 50
_OVERSHOOT, _LONGEST_STEP_MM, _SHORTEST_STEP_MM = 1.5, 4, 0.05
# Against a change of shape, and against one of size, for each point.
_STIFFNESS_OF_SHAPE, _STIFFNESS_OF_SIZE = 6e-4, 1e-4
_FEWEST_POINTS = 50


def with_slopes(image: Image, mm: float) -> Image:
    """At a spacing of `mm` or its own, with (x, y, z, 4) values: the intensity and its gradient."""
    spacing = tuple(max(mm, own) for own in image.grid.spacing)
    small = resample_image(image, image.grid.with_spacing(spacing))
    slopes = np.gradient(np.pad(small.array, 1, "edge"))
    parts = [small.array, *(each[1:-1, 1:-1, 1:-1] for each in slopes)]
    return Image(np.stack(parts, -1), small.affine)


class MixFit:
    """`maps` are (n, maps) at (n, 3) `points` in mm. `moving` is made by `with_slopes`.

    A pose is a 4×4 map from the points' millimetres to those of `moving`.
    """

    def __init__(self, points: Floats, maps: Floats, moving: Image) -> None:
        self._points, self._maps = np.ascontiguousarray(points), maps.astype(np.float64)
        self._moving, self._centre = moving, points.mean(0)
        self._offsets = np.c_[(points - self._centre) / _ARM_MM, np.ones(len(points))]

    def match(self, pose: Floats) -> float:
        """The correlation with the best mix, discounted where the scan covers few points."""
        sampled, seen = self._sampled(pose)
        if len(sampled) < _FEWEST_POINTS:
            return 0.0
        values = sampled[:, 0]
        return float(np.mean(self._mix(values, seen) * _standardised(values)) * seen.mean() ** 0.25)

    def improve(self, pose: Floats, steps: int = 24) -> Floats:
        for _ in range(steps):
            sampled, seen = self._sampled(pose)
            if len(sampled) < _FEWEST_POINTS:
                break
            step = self._step(pose, sampled, seen)
            step *= _OVERSHOOT / max(1, np.abs(step).max() / _LONGEST_STEP_MM)
            linear = np.eye(3) + step[:, :3] / _ARM_MM
            shift = self._centre + step[:, 3] - linear @ self._centre
            pose = pose @ affines.from_matvec(linear, shift)
            if np.abs(step).max() < _SHORTEST_STEP_MM:
                break
        return pose

    def _step(self, pose: Floats, sampled: Floats, seen: Mask) -> Floats:
        """(3, 4), by Gauss-Newton on the correlation."""
        raw, to_voxels = sampled[:, 0], np.linalg.solve(self._moving.affine, pose)[:3, :3]
        gradient, values = sampled[:, 1:] @ to_voxels / (raw.std() + 1e-9), _standardised(raw)
        rows = (gradient[:, :, None] * self._offsets[seen, None]).reshape(len(values), 12)
        means, along = rows.mean(0), values @ rows / len(rows)
        hessian = rows.T @ rows / len(rows) - np.outer(means, means) - np.outer(along, along)
        misfit = self._mix(raw, seen) - values
        pull = misfit @ rows / len(rows) - along * np.mean(misfit * values)
        hessian += np.diag(0.05 * np.diag(hessian) + 1e-9)
        _, scales, axes = np.linalg.svd(pose[:3, :3])
        strain = np.c_[axes.T @ np.diag(_ARM_MM * np.log(scales)) @ axes, np.zeros(3)].ravel()
        stiffness = _stiffness()
        return np.linalg.solve(hessian + stiffness, pull - stiffness @ strain).reshape(3, 4)

    def _mix(self, values: Floats, seen: Mask) -> Floats:
        """With a bias field that slopes along each axis."""
        mix = _projected(values, self._maps[seen])
        return _standardised(_projected(values, mix[:, None] * self._offsets[seen]))

    def _sampled(self, pose: Floats) -> tuple[Floats, Mask]:
        matrix = np.linalg.solve(self._moving.affine, pose)
        sampled, seen = _sample(self._moving.array, matrix, self._points)
        return sampled[seen], seen


def hats(values: Floats, knots: Floats) -> Floats:
    """(..., knots): the weights by which each value is interpolated between the knots."""
    return np.stack([np.interp(values, knots, own) for own in np.eye(len(knots))], -1)


def _stiffness() -> Floats:
    """(12, 12). Turning and shifting are free."""
    linear = np.eye(12).reshape(12, 3, 4)[..., :3]
    strains = (linear + linear.mT).reshape(12, 9) / 2
    size = strains @ np.eye(3).ravel() / np.sqrt(3)
    less = _STIFFNESS_OF_SHAPE - _STIFFNESS_OF_SIZE
    stiffness: Floats = _STIFFNESS_OF_SHAPE * strains @ strains.T - less * np.outer(size, size)
    return stiffness


def _projected(values: Floats, columns: Floats) -> Floats:
    gram = columns.T @ columns
    ridge = np.eye(len(gram)) * (1e-9 * np.trace(gram) + 1e-12)
    return np.asarray(columns @ np.linalg.solve(gram + ridge, values @ columns))


def _standardised(values: Floats) -> Floats:
    result: Floats = (values - values.mean()) / (values.std() + 1e-9)
    return result


@kernel
def _sample(volume: Floats, matrix: Floats, points: Floats) -> tuple[Floats, Mask]:
    """Each point's four values, trilinearly, and whether it lies within the volume."""
    sampled, seen = np.zeros((len(points), 4)), np.ones(len(points), np.bool_)
    low, high, share = np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3)
    for n in range(len(points)):
        for d in range(3):
            at, last = matrix[d, 3], volume.shape[d] - 1
            for k in range(3):
                at += matrix[d, k] * points[n, k]
            seen[n] &= -0.5 <= at <= last + 0.5
            at = min(max(at, 0.0), last)
            low[d] = int(at)
            high[d], share[d] = min(low[d] + 1, last), at - low[d]
        for corner in range(8):
            x, u = (high[0], share[0]) if corner & 4 else (low[0], 1 - share[0])
            y, v = (high[1], share[1]) if corner & 2 else (low[1], 1 - share[1])
            z, w = (high[2], share[2]) if corner & 1 else (low[2], 1 - share[2])
            for value in range(4):
                sampled[n, value] += u * v * w * volume[x, y, z, value]
    return sampled, seen
