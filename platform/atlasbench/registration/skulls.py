"""Makes a scan like the others: finds the brain in a head, or lends a stripped brain a skull.

Each takes a guide of the other kind, such as an atlas. All images are in RAS order.
"""

import itertools

import numpy as np
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

from atlasbench.errors import WorkError
from atlasbench.imaging.appearance import envelope, sampled
from atlasbench.imaging.intensities import normalise, with_lowest_background
from atlasbench.imaging.resampling import Transform, resample_image, resample_stripped
from atlasbench.imaging.volumes import Grid, Image, Mask
from atlasbench.registration.fast.engine import refine
from atlasbench_registry import Floats

_WORKING_MM = 2.0
_SKIN_MM, _SCALP_TO_BRAIN_MM = 4, 12
# The dark bone around a brain is its clearest edge, so the fit sees that far beyond it.
_RIM_MM = 5
# The arguments of `_grown`. The first pass is strict, because thin bone is blurred at its size.
_AFTER_AFFINE, _AFTER_DEFORMING = (7, 3.5, 0.68), (3.5, 1.5, 0.45)
_FAT = 1.7
_STEPS = 12


def find_brain(head: Image, guide: Image) -> Mask:
    """On the head's grid. `guide` is a stripped brain of the same contrast, or a mean of such."""
    head, guide = head.at_human_size(), guide.at_human_size()
    small, guide = _coarse(head, _WORKING_MM), _coarse(guide, _WORKING_MM, is_stripped=True)
    pose = np.linalg.inv(brain_in_head(guide, small))
    onto = Transform(small.grid.shape, np.linalg.solve(guide.affine, pose @ small.affine))
    closed = ndimage.binary_closing(np.pad(guide.array > 0, 2), iterations=2)[2:-2, 2:-2, 2:-2]
    inside = ndimage.binary_fill_holes(closed).astype(np.float32)
    under_skin = _depth_in(envelope(small), small.grid)
    skinned = Image(np.where(under_skin > _SKIN_MM, small.array, 0), small.affine)
    rough = _grown(skinned, _depth_in(_pulled(onto, inside) > 0.5, small.grid), *_AFTER_AFFINE)
    cut = Image(np.where(ndimage.binary_dilation(rough), small.array, 0), small.affine)
    onto = refine(normalise(cut), normalise(guide), onto, _STEPS, gpu=False)
    depth = Image(_depth_in(_pulled(onto, inside) > 0.5, small.grid), small.affine)
    found = _grown(_lifted(head), resample_image(depth, head.grid).array, *_AFTER_DEFORMING)
    if not found.any():
        raise WorkError("no brain was found in it. Give a mask.")
    return found


def _grown(head: Image, depth: Floats, doubt_mm: float, bridge_mm: float, dark: float) -> Mask:
    """Within `doubt_mm` of the guide's outline, the scan's own edge decides.

    The brain is the tissue that hangs on its core by more than a bridge of that half-width.
    What is under `dark` times the brain's mean is no tissue.
    """
    found = np.zeros(depth.shape, bool)
    for box in ndimage.find_objects((depth > -doubt_mm - 2).astype(np.uint8)):
        values, own, spacing = head.array[box], depth[box], head.grid.spacing
        core = own > doubt_mm
        level = _local_mean(values, own > 2, spacing)
        tissue = core | ((own > -doubt_mm) & (values > dark * level) & (values < _FAT * level))
        pieces, _ = ndimage.label(ndimage.distance_transform_edt(tissue, spacing) > bridge_mm)
        held = np.isin(pieces, np.unique(pieces[core & (pieces > 0)]))
        near = ndimage.distance_transform_edt(~held, spacing) <= bridge_mm + 1.5
        brain = ndimage.binary_propagation(held, mask=tissue & near)
        found[box] = ndimage.binary_fill_holes(ndimage.binary_closing(brain) | brain)
    return found


def _local_mean(values: Floats, where: Mask, spacing: tuple[float, ...]) -> Floats:
    """It follows a bias field."""
    size = np.maximum(1, np.divide(50, spacing)).astype(int)
    total, count = (
        ndimage.uniform_filter(a * np.float32(1), size) for a in (values * where, where)
    )
    mean: Floats = total / np.maximum(count, 1e-4)
    return mean


def _depth_in(mask: Mask, grid: Grid) -> Floats:
    """Negative outside."""
    signed = _distance_to(~mask, grid) - _distance_to(mask, grid)
    depth: Floats = (signed - np.sign(signed) * min(grid.spacing) / 2).astype(np.float32)
    return depth


def with_skull(brain: Image, guide: Image, grid: Grid) -> Image:
    """The stripped `brain` within the skull and scalp of `guide`. `grid` extends its own."""
    scale, affine = brain.grid.scale, grid.affine
    brain, guide, grid = brain.at_human_size(), guide.at_human_size(), grid.enlarged(scale)
    brain = Image(_pulled(Transform.between(grid, brain.grid), _lifted(brain).array), grid.affine)
    small, head = _coarse(brain, _WORKING_MM, is_stripped=True), _coarse(guide, _WORKING_MM)
    pose = brain_in_head(small, head)
    onto = Transform(brain.grid.shape, np.linalg.solve(head.affine, pose @ brain.affine))
    lent, values = _pulled(onto, head.array), brain.array
    inside = ndimage.binary_fill_holes(values > 1e-3 * values.max())
    lent *= values[inside].mean() / max(lent[inside].mean(), 1e-6)
    # The guide's own brain may reach a little further.
    away = resample_image(
        Image(_distance_to(small.array > 0, small.grid).astype(np.float32), small.affine),
        brain.grid,
    ).array
    lent = np.where(away < _RIM_MM, np.minimum(lent, 0.2 * values[inside].mean()), lent)
    return Image(np.where(inside, values, lent).astype(np.float32), affine)


def brain_in_head(brain: Image, head: Image) -> Floats:
    """The 4×4 map from a stripped brain's millimetres to a head's. Both backgrounds are 0.

    Only the brain's own voxels count, so the scalp and the neck do not pull at it.
    """
    (own, size), (other, room) = _crown(brain), _crown(head, _SCALP_TO_BRAIN_MM)
    wide, long = (room / size).clip(0.5, 2)
    scale = np.diag([wide, long, (wide + long) / 2])
    # The air must not pass for bone, nor fat outweigh the brain's own tissues.
    inside = envelope(head)
    tissue = np.percentile(head.array[inside], (60, 90))
    filled = np.where(ndimage.binary_erosion(inside, border_value=1), head.array, tissue[0])
    head = Image(np.minimum(filled, tissue[1]).astype(np.float32), head.affine)
    coarse, fine = (_Fit(brain, head, mm) for mm in (5, 3))
    starts = [
        affines.from_matvec(turn, np.add(other, (0, 0, lift)) - turn @ own)
        for pitch, lift in itertools.product((0, -25, 25), (0, -15))
        for turn in [Rotation.from_euler("x", pitch, degrees=True).as_matrix() @ scale]
    ]
    pose = max((coarse.improve(start) for start in starts), key=coarse.match)
    return fine.improve(pose)


class _Fit:
    """Gauss-Newton on the correlation between a brain, with its dark rim, and part of a head."""

    def __init__(self, brain: Image, head: Image, mm: float) -> None:
        padded = Image(
            np.pad(brain.array, 4), brain.affine @ affines.from_matvec(np.eye(3), [-4] * 3)
        )
        fixed = resample_image(padded, padded.grid.with_spacing((mm,) * 3))
        near = _distance_to(fixed.array > 0.3 * fixed.array.max(), fixed.grid) <= _RIM_MM - mm / 2
        near = ndimage.binary_fill_holes(near)
        self._points = affines.apply_affine(fixed.affine, np.argwhere(near))
        self._centre = self._points.mean(0)
        self._fixed = _standardised(fixed.array[near])
        self._moving = resample_image(head, head.grid.with_spacing((mm,) * 3))
        self._fields = [self._moving.array, *np.gradient(self._moving.array)]

    def match(self, pose: Floats) -> float:
        return float(np.mean(self._fixed * _standardised(self._sample(pose, 1)[0])))

    def improve(self, pose: Floats) -> Floats:
        offsets = np.c_[(self._points - self._centre) / 50, np.ones(len(self._points))]
        for _ in range(_STEPS * 2):
            values, *slopes = self._sample(pose, 4)
            to_voxels = np.linalg.solve(self._moving.affine, pose)[:3, :3]
            gradient = np.stack(slopes, 1) @ to_voxels / (values.std() + 1e-9)
            values = _standardised(values)
            rows = (gradient[:, :, None] * offsets[:, None]).reshape(len(values), 12)
            rows -= rows.mean(0) + np.outer(values, values @ rows) / len(values)
            hessian = rows.T @ rows
            damping = np.diag(0.05 * np.diag(hessian) + 1e-6)
            step = np.linalg.solve(hessian + damping, rows.T @ (self._fixed - values)).reshape(3, 4)
            step *= 1.5 / max(1, np.abs(step).max() / 4)
            linear = np.eye(3) + step[:, :3] / 50
            update = affines.from_matvec(linear, self._centre + step[:, 3] - linear @ self._centre)
            pose = pose @ update
            if np.abs(step).max() < 0.05:
                break
        return pose

    def _sample(self, pose: Floats, count: int) -> list[Floats]:
        voxels = affines.apply_affine(np.linalg.solve(self._moving.affine, pose), self._points).T
        return [
            ndimage.map_coordinates(f, voxels, order=1, mode="nearest")
            for f in self._fields[:count]
        ]


def _crown(image: Image, skin_mm: float = 0) -> tuple[Floats, Floats]:
    """The middle, width and length of the top 7 cm of a brain `skin_mm` under the surface."""
    small = sampled(image)
    points = affines.apply_affine(small.affine, np.argwhere(envelope(small)))
    top = np.percentile(points[:, 2], 99.9) - skin_mm
    low, high = np.percentile(points[points[:, 2] > top - 70, :2], (0.1, 99.9), axis=0)
    return np.array([*(low + high) / 2, top - 35]), np.maximum(high - low - 2 * skin_mm, 1)


def _lifted(image: Image) -> Image:
    values = with_lowest_background(image.array)
    return Image(values - values.min(), image.affine)


def _coarse(image: Image, mm: float, *, is_stripped: bool = False) -> Image:
    """With its background at 0."""
    lifted = _lifted(image)
    grid = image.grid.with_spacing(tuple(max(mm, own) for own in image.grid.spacing))
    return (resample_stripped if is_stripped else resample_image)(lifted, grid)


def _pulled(transform: Transform, values: Floats) -> Floats:
    return np.where(transform.covered(values.shape), transform.pull_values(values), 0)


def _distance_to(mask: Mask, grid: Grid) -> Floats:
    distances: Floats = ndimage.distance_transform_edt(~mask, grid.spacing)
    return distances


def _standardised(values: Floats) -> Floats:
    result: Floats = (values - values.mean()) / (values.std() + 1e-9)
    return result
