"""Affine alignment by Gauss-Newton on small, locally normalised images.

A `pose` is a 4×4 map from the target's millimetres to the atlas's.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.memory import once_per_image
from atlasbench_registry import Floats
from atlasbench_registry.filters import box, filtered, gaussian
from atlasbench_registry.kernels import inlined, kernel

_MOST_LEVELS = 3
_MOST_STEPS = 12
_FAR_STARTS = 24
# Two anatomies match only in part, which makes plain Gauss-Newton steps too short. The gain
# halves whenever a step turns out to have gone too far.
_OVERSHOOT = 1.5
# The prior against stretch and shear weighs as much as this many voxels of pure misfit.
_PRIOR_VOXELS = 6000


def align(
    targets: Sequence[Image], atlases: Sequence[Image], *, wide: bool, by_edges: bool
) -> Floats:
    """Find the pose, given both pyramids.

    `wide` also tries far shifts and rotations. `by_edges` compares edges, not intensities.
    """
    coarse = list(zip(targets, atlases, strict=True))[::-1][
        : max(1, min(_MOST_LEVELS, len(targets) - 1))
    ]
    levels = [_Level(*pair, by_edges) for pair in coarse]
    starts = _starts(*coarse[0])
    if wide:
        starts += sorted(_far_starts(levels[0], starts), key=levels[0].match, reverse=True)[
            :_FAR_STARTS
        ]
    poses = [levels[0].improve(start) for start in starts]
    pose = max(poses, key=levels[min(1, len(levels) - 1)].match)
    for level in levels[1:]:
        pose = level.improve(pose)
    return pose


class _Level:
    def __init__(self, target: Image, atlas: Image, by_edges: bool) -> None:
        self.fixed, self.moving = (_features(image, by_edges) for image in (target, atlas))
        self.to_mm, self.from_mm = target.affine, np.linalg.inv(atlas.affine)
        middle = (np.array(self.fixed.shape) - 1) / 2
        self.centred = affines.from_matvec(np.eye(3), -middle)
        self.radius = float(np.linalg.norm(middle)) + 1
        # (9, 12): the stretch and shear, in mm, that each parameter of an update adds.
        axes = self.to_mm[:3, :3]
        linear = axes @ np.eye(12).reshape(12, 3, 4)[..., :3] @ np.linalg.inv(axes)
        self.strain = (linear + linear.mT).reshape(12, 9).T / 2

    def match(self, pose: Floats) -> float:
        """Correlation in the overlap, discounted where the overlap is small."""
        return self._equations(pose)[2]

    def improve(self, pose: Floats) -> Floats:
        gain, previous = _OVERSHOOT, np.zeros(12)
        for _ in range(_MOST_STEPS):
            hessian, gradient, match = self._equations(pose)
            prior = _PRIOR_VOXELS * (1 - match) / self.fixed.size
            stiffness = prior * np.trace(hessian[3::4, 3::4]) * self.radius**2 / 30
            _, scales, axes = np.linalg.svd(pose[:3, :3])
            unstrain = axes.T @ np.diag(1 / scales - 1) @ axes
            gradient += stiffness * self.strain.T @ unstrain.ravel()
            damping = stiffness * self.strain.T @ self.strain + np.diag(
                0.01 * np.diag(hessian) + 1e-6
            )
            if previous @ gradient < 0:
                gain /= 2
            previous = np.linalg.solve(hessian / gain + damping, gradient)
            step = previous.reshape(3, 4)
            farthest = np.abs(step @ np.diag([self.radius / 2] * 3 + [1])).sum(1).max()
            update = np.eye(4)
            update[:3] += step / max(1, farthest / 2) @ self.centred
            pose = pose @ self.to_mm @ update @ np.linalg.inv(self.to_mm)
            if farthest < 0.03:
                break
        return pose

    def _equations(self, pose: Floats) -> tuple[Floats, Floats, float]:
        matrix = self.from_mm @ pose @ self.to_mm
        warped = Transform(self.fixed.shape, matrix).pull_values(self.moving)
        return _normal_equations(self.fixed, warped, matrix, np.array(self.moving.shape))


@once_per_image
def _features(image: Image, by_edges: bool) -> Floats:
    """Scans of different contrasts share the places of their edges, but not the signs."""
    values = image.array
    if by_edges:
        padded = np.pad(values, 1, "edge")
        edges = np.sqrt(np.square(np.gradient(padded)).sum(0))[1:-1, 1:-1, 1:-1]
        values = edges / (edges.std() + 1e-6)
    return _local_contrast(values)


def _local_contrast(image: Floats) -> Floats:
    """Free of bias fields and gain, and smooth enough for central differences."""
    mean, square = filtered(np.stack([image, image * image]), [box(2)] * 3)
    contrast = (image - mean) / np.sqrt(np.maximum(square - mean * mean, 0) + 0.05)
    return filtered(contrast, gaussian([0.6] * 3))


def _starts(target: Image, atlas: Image) -> list[Floats]:
    """Align the fields of view, or the centres of mass, or trust the headers."""

    def centres(image: Image) -> Floats:
        mass = ndimage.center_of_mass(image.array - image.array.min() + 1e-6)
        voxels = [(np.array(image.array.shape) - 1) / 2, mass]
        return np.asarray(affines.apply_affine(image.affine, voxels))

    shifts: list[Floats] = []
    for shift in (*(centres(atlas) - centres(target)), np.zeros(3)):
        if all(np.linalg.norm(shift - other) > min(target.grid.spacing) for other in shifts):
            shifts.append(shift)
    return [affines.from_matvec(np.eye(3), shift) for shift in shifts]


def _far_starts(level: _Level, starts: list[Floats]) -> list[Floats]:
    centre = affines.apply_affine(level.to_mm, -level.centred[:3, 3])
    reach = level.radius * affines.voxel_sizes(level.to_mm).mean() / 3
    turns = [
        np.zeros(3),
        *(angle * axis for axis in np.eye(3) for angle in (-90, -45, 45, 90, 180)),
    ]
    far = []
    for turn, shift in itertools.product(turns, itertools.product((0, -reach, reach), repeat=3)):
        rotation = Rotation.from_rotvec(turn, degrees=True).as_matrix()
        far.append(starts[0] @ affines.from_matvec(rotation, centre - rotation @ centre + shift))
    return far


@kernel
def _normal_equations(
    fixed: Floats, warped: Floats, matrix: Floats, atlas_shape: Floats
) -> tuple[Floats, Floats, float]:
    """For a 3×4 update in centred target voxels, from the mean of both images' gradients."""
    nx, ny, nz = fixed.shape
    hessian, gradient = np.zeros((3, 4, 3, 4)), np.zeros((3, 4))
    slopes, misfits = np.empty((3, nz)), np.empty(nz)
    place = np.empty(4)
    depths, is_inside = np.arange(nz) - (nz - 1) / 2, np.empty(nz, np.float32)
    cross, fixed_energy, warped_energy = 0.0, 1e-9, 1e-9
    for x, y in np.ndindex(nx, ny):
        is_inside[:] = 1
        for d in range(3):
            first = matrix[d, 0] * x + matrix[d, 1] * y + matrix[d, 3]
            for z in range(nz):
                position = first + matrix[d, 2] * z
                is_inside[z] *= (position >= -0.5) & (position <= atlas_shape[d] - 0.5)
        for z in range(nz):
            here, there = fixed[x, y, z], warped[x, y, z] * is_inside[z]
            fixed_energy += here * here
            cross += here * there
            warped_energy += there * there
            misfits[z] = here - there
            for d in range(3):
                i, j, k = int(d == 0), int(d == 1), int(d == 2)
                after = min(x + i, nx - 1), min(y + j, ny - 1), min(z + k, nz - 1)
                before = max(x - i, 0), max(y - j, 0), max(z - k, 0)
                slope = (fixed[after] - fixed[before] + warped[after] - warped[before]) / 4
                slopes[d, z] = slope * is_inside[z]
        place[0], place[1], place[2], place[3] = x - (nx - 1) / 2, y - (ny - 1) / 2, 1, 1
        for d in range(3):
            sums = _moments(slopes[d], misfits, depths)
            for a in range(4):
                gradient[d, a] += place[a] * sums[int(a == 2)]
            for e in range(d + 1):
                sums = _moments(slopes[d], slopes[e], depths)
                for a in range(4):
                    for b in range(4):
                        hessian[d, a, e, b] += place[a] * place[b] * sums[(a == 2) + (b == 2)]
    for d in range(3):
        for e in range(d):
            for a, b in np.ndindex(4, 4):
                hessian[e, b, d, a] = hessian[d, a, e, b]
    match = cross / np.sqrt(fixed_energy * warped_energy)
    return hessian.reshape(12, 12), gradient.ravel(), match


@inlined
def _moments(first: Floats, second: Floats, depths: Floats) -> tuple[float, ...]:
    """The sums along a row of their product times 1, z and z². Only z varies within a row."""
    plain = once = twice = 0.0
    for z in range(len(depths)):
        product = first[z] * second[z]
        plain += product
        once += product * depths[z]
        twice += product * depths[z] * depths[z]
    return plain, once, twice
