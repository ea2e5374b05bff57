"""Recognises a guide's anatomy in a scan of any contrast: where the brain is, and how it looks.

It alternates between learning the scan's contrast where the guide lies, and registering the guide
onto the scan as that redraws it. All images are in RAS order.
"""

from dataclasses import dataclass

import numpy as np
from nibabel import affines
from scipy import ndimage, special

from atlasbench.errors import WorkError
from atlasbench.imaging.intensities import lifted, normalise, without_stripes
from atlasbench.imaging.resampling import Transform, resample_image
from atlasbench.imaging.volumes import Box, Grid, Image, Mask
from atlasbench.registration.any_contrast import hats
from atlasbench.registration.fast.contrast import register_across_contrasts
from atlasbench.registration.fast.engine import refine
from atlasbench.registration.fast.pyramid import cut
from atlasbench.registration.guides import WORKING_MM, Guide, coarse
from atlasbench.registration.quality import correlation
from atlasbench.registration.redrawing import Contrast, Difference
from atlasbench_registry import Floats

# How unsure the outline is in mm, and the steps at each level. The first round is stiff.
_ROUNDS = ((2.0, (0, 10, 10)), (1.5, (0, 10, 6)), (1.0, (6, 10)))
_LAST_DOUBT_MM = 0.8
_AROUND_MM, _CORE_MM, _FOLDS_MM, _REGION_MM = 14, 3, 3, 8
_THINNEST_MM, _CORTEX = 5, 0.62
# Below this level, what lies near the outline is fluid. Where that is only a little darker than
# cortex, so is the blur of cortex and bone, and it must be purer to count.
_DARKEST_CORTEX = {"bright": 0.5, "dark": 0.45, "faint": 0.34}
_FEWEST_VOXELS, _LEAST_MATCH = 200, 0.35
# FLAIR's grey and white matter differ little, and would both be explained as noise.
_NOISE_MM, _NOISE_LEFT = 0.6, 0.04
# The registration expects the spread of a normalised scan.
_TO_NORMAL = 3


@dataclass(frozen=True)
class Recognised:
    """On the scan's grid. `redrawn` has the guide's contrast, and is 0 outside `mask`."""

    mask: Mask
    redrawn: Image
    difference: Difference


def recognise_brain(scan: Image, brain: Image, *, has_skull: bool = True) -> Recognised:
    """`brain` is stripped, or a mean of such. A scan without a skull keeps its own outline."""
    whole, guide = lifted(scan.at_human_size()), Guide.of(brain.at_human_size())
    to_scan = guide.pose_in(coarse(whole), has_skull=has_skull) @ guide.levels.affine
    box = _box_around(guide.depth > -_AROUND_MM, np.linalg.solve(whole.affine, to_scan), whole)
    head = without_stripes(cut(whole, box))
    small = resample_image(head, head.grid.with_spacing((WORKING_MM,) * 3))
    onto, contrast, body = _registered(guide, small, np.linalg.solve(to_scan, small.affine))
    levels, depth = map(onto.pull_values, (guide.levels.array, guide.depth))
    # The guide's own folds must not show through.
    smooth = ndimage.gaussian_filter(_to_the_outline(levels, depth), _FOLDS_MM / WORKING_MM)
    enlarged = Transform.between(head.grid, small.grid).pull_values
    levels, depth, smooth = map(enlarged, (levels, depth, smooth))

    # Learnt again, since larger voxels mix the tissues.
    values, core, most_noise = head.array, (depth > _CORE_MM) & (head.array > 0), 1.0
    if contrast.is_ambiguous:
        values = ndimage.gaussian_filter(values, np.divide(_NOISE_MM, head.grid.spacing))
        most_noise = _NOISE_LEFT
    contrast = Contrast.learnt(values, levels, core, most_noise)
    inside = head.array > 0
    if has_skull:
        doubt_mm = max(_LAST_DOUBT_MM, min(head.grid.spacing) / 2)
        _, share = _seen(contrast, values, levels, depth, doubt_mm)
        inside = _solid(share * (enlarged(body.astype(np.float32)) > 0.25), head.grid.spacing)
    if not inside.any():
        raise _not_found()
    redrawn = Image(contrast.redrawn(contrast.shown(values), smooth), head.affine)
    mask, drawn = np.zeros(whole.grid.shape, bool), np.zeros(whole.grid.shape, np.float32)
    mask[box], drawn[box] = inside, _calibrated(redrawn, levels, inside) * inside
    return Recognised(mask, Image(drawn, scan.affine), contrast.difference)


def recognise_view(scan: Image, typical: Image) -> Recognised:
    """For a crop or a head, beside a `typical` one of the same field of view."""
    onto = register_across_contrasts(normalise(scan), typical)
    values, guide = lifted(scan).array, lifted(typical).array
    levels = onto.pull_values(guide / max(np.percentile(guide[guide > 0], 90), 1e-6))
    if np.count_nonzero(where := onto.covered(guide.shape) & (values > 0)) < _FEWEST_VOXELS:
        raise _not_found()
    # Any scan can be redrawn, even noise.
    mixes = hats(levels[where], np.linspace(0, 1, 4))
    if correlation(mixes @ np.linalg.lstsq(mixes, values[where])[0], values[where]) < _LEAST_MATCH:
        raise _not_found()
    contrast = Contrast.learnt(values, levels, where)
    redrawn = contrast.redrawn(contrast.shown(values), levels).clip(0.01) * (values > 0)
    return Recognised(values > 0, Image(redrawn, scan.affine), contrast.difference)


def _registered(guide: Guide, scan: Image, matrix: Floats) -> tuple[Transform, Contrast, Mask]:
    """From an affine start. Also the scan's contrast, and roughly where its brain is."""
    onto = Transform(scan.grid.shape, matrix)
    usual = Image(_TO_NORMAL * guide.levels.array, guide.levels.affine)
    for doubt_mm, steps in _ROUNDS:
        levels, depth = map(onto.pull_values, (guide.levels.array, guide.depth))
        if np.count_nonzero(core := (depth > _CORE_MM) & (scan.array > 0)) < _FEWEST_VOXELS:
            raise _not_found()
        contrast = Contrast.learnt(scan.array, levels, core)
        redrawn, share = _seen(contrast, scan.array, levels, depth, doubt_mm)
        share *= (body := _body(share, scan.grid))
        redrawn = _calibrated(Image(redrawn, scan.affine), levels, share > 0.5)
        stripped = _TO_NORMAL * redrawn * np.clip(2 * share - 0.5, 0, 1)
        onto = refine(Image(stripped, scan.affine), usual, onto, steps)
    return onto, contrast, body


def _seen(
    contrast: Contrast, scan: Floats, levels: Floats, depth: Floats, doubt_mm: float
) -> tuple[Floats, Floats]:
    """The scan redrawn, and each voxel's probability of being brain."""
    levels = _to_the_outline(levels, depth)
    shown, outside = contrast.shown(scan), (depth < -_CORE_MM) & (depth > -10)
    redrawn = contrast.redrawn(shown, levels)
    fluid = (
        "bright" if contrast.fluid > 1 else "faint" if contrast.difference == "faint" else "dark"
    )
    least = _DARKEST_CORTEX[fluid]
    is_fluid = np.clip((least - redrawn) * 10 + 0.5, 0, 1) * (depth < 3 * doubt_mm)
    odds = contrast.odds(shown, levels, outside) + depth / np.float32(doubt_mm)
    return redrawn, special.expit(odds) * (1 - is_fluid)


def _to_the_outline(levels: Floats, depth: Floats) -> Floats:
    """If there is brain near the guide's outline or beyond it, that is cortex."""
    return np.where(depth > _CORE_MM, levels, np.maximum(levels, np.float32(_CORTEX)))


def _calibrated(redrawn: Image, levels: Floats, inside: Mask) -> Floats:
    """Tissue gets the guide's local mean: deep grey matter often looks like white."""
    values = redrawn.array
    is_tissue = np.clip((values - 0.45) * np.float32(1 / 0.15), 0, 1)
    weights = inside * is_tissue * (levels > 0.5)
    grid = redrawn.grid.with_spacing((_REGION_MM / 1.5,) * 3)
    lack, total = (
        ndimage.gaussian_filter(resample_image(Image(own, redrawn.affine), grid).array, 1.4)
        for own in (weights * (levels - values), weights)
    )
    shift = Transform.between(redrawn.grid, grid).pull_values(lack / (total + 0.05))
    return np.asarray(values + is_tissue * shift)


def _body(share: Floats, grid: Grid) -> Mask:
    """Without what is thin, such as the lining of the nose or the muscles of the eye."""
    thick = (
        ndimage.distance_transform_edt(
            ndimage.binary_closing(share > 0.5) | (share > 0.5), grid.spacing
        )
        > _THINNEST_MM
    )
    body: Mask = (
        ndimage.distance_transform_edt(~thick, grid.spacing) <= _THINNEST_MM + WORKING_MM / 2
    )
    return body


def _solid(share: Floats, spacing: tuple[float, ...]) -> Mask:
    """The largest piece, without specks and holes."""
    pieces, count = ndimage.label(ndimage.gaussian_filter(share, np.divide(0.8, spacing)) > 0.5)
    if not count:
        return np.zeros(share.shape, bool)
    largest = pieces == np.bincount(pieces.ravel())[1:].argmax() + 1
    around, _ = ndimage.label(np.pad(~largest, 1, constant_values=True))
    solid: Mask = (around != around[0, 0, 0])[1:-1, 1:-1, 1:-1]
    return solid


def _box_around(inside: Mask, to_voxels: Floats, scan: Image) -> Box:
    points = affines.apply_affine(to_voxels, np.argwhere(inside)[::7])
    start, stop = np.clip([points.min(0), points.max(0) + 2], 0, scan.grid.shape).astype(int)
    if (stop - start).min() < 2:
        raise _not_found()
    return tuple(map(slice, start, stop))


def _not_found() -> WorkError:
    return WorkError("no brain was found in it. Give a mask.")
