"""A stripped brain, or a mean of such, and where it lies in a scan of any contrast.

Lengths are those of a human head, and all images are in RAS order.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

from atlasbench.imaging.appearance import envelope, sampled
from atlasbench.imaging.intensities import lifted
from atlasbench.imaging.resampling import resample_image, resample_stripped
from atlasbench.imaging.volumes import Grid, Image, Mask
from atlasbench.registration.any_contrast import MixFit, hats, with_slopes
from atlasbench_registry import Floats

WORKING_MM = 2.0
_MARGIN, _FLUID = 8, 0.3
_SCALP_TO_BRAIN_MM = 12
# A fit's spacing, and how far beyond the brain it looks. Bone is dark in every sequence, and so
# the clearest edge. The finer fits stop short of its marrow.
_FITS = ((7, 6), (4.5, 3.5), (3, 3.5))
# A head that lies on its side can match 0.64 upright.
_SURE_MATCH, _CLEARLY_BETTER = 0.75, 0.05


@dataclass(frozen=True)
class Guide:
    """`levels` are shares of its bright tissue, and 0 outside, where `depth` in mm is negative."""

    levels: Image
    depth: Floats

    @classmethod
    def of(cls, brain: Image) -> "Guide":
        small = coarse(brain, is_stripped=True)
        values = np.pad(small.array, _MARGIN)
        affine = small.affine @ affines.from_matvec(np.eye(3), [-_MARGIN] * 3)
        inside = ndimage.binary_fill_holes(ndimage.binary_closing(values > 0, iterations=2))
        levels = np.maximum(values / max(np.percentile(values[inside], 90), 1e-6), _FLUID) * inside
        return cls(
            Image(levels.astype(np.float32), affine), depth_in(inside, Grid(inside.shape, affine))
        )

    def pose_in(self, scan: Image, *, has_skull: bool = True) -> Floats:
        """The 4×4 map from its millimetres to those of a `coarse` scan.

        Unless it fits well upright, it tries the other ways in which a header can turn a head.
        """
        filled = _without_air(scan) if has_skull else scan
        rough, middle, fine = (self._fit(filled, *sizes) for sizes in _FITS)
        skin = _SCALP_TO_BRAIN_MM * has_skull

        def best(starts: list[Floats]) -> Floats:
            poses = sorted(map(rough.improve, starts), key=middle.match)
            return max(map(middle.improve, poses[-2:]), key=middle.match)

        own, surface = _crown(_surface(self.levels)), _surface(scan)
        pose = best(_starts(own, _crown(surface, skin), (0, -25, 25), (0, -15, 15)))
        if middle.match(pose) < _SURE_MATCH:
            turns = Rotation.create_group("O").as_matrix()
            crowns = ((turn, _crown(surface @ turn, skin)) for turn in turns)
            turned = [
                affines.from_matvec(t) @ s for t, c in crowns for s in _starts(own, c, (0,), (0,))
            ]
            if middle.match(other := best(turned)) > middle.match(pose) + _CLEARLY_BETTER:
                pose = other
        return fine.improve(pose, 10)

    def _fit(self, scan: Image, mm: float, rim_mm: float) -> MixFit:
        grid = self.levels.grid.with_spacing((mm,) * 3)

        def reduced(values: Floats) -> Floats:
            return resample_image(Image(values.astype(np.float32), self.levels.affine), grid).array

        shares = hats(self.levels.array, np.linspace(_FLUID, 1, 3))
        fluid, *tissues = np.moveaxis(shares, -1, 0) * (self.depth > 0)
        fluid += 0.7 * ((self.depth <= 0) & (self.depth > -WORKING_MM))
        near = reduced(self.depth) > -rim_mm
        maps = np.stack([reduced(each)[near] for each in (fluid, *tissues)], 1)
        return MixFit(
            affines.apply_affine(grid.affine, np.argwhere(near)), maps, with_slopes(scan, mm)
        )


def coarse(image: Image, *, is_stripped: bool = False) -> Image:
    """At the working size, with its background at 0."""
    grid = image.grid.with_spacing(tuple(max(WORKING_MM, own) for own in image.grid.spacing))
    return (resample_stripped if is_stripped else resample_image)(lifted(image), grid)


def depth_in(mask: Mask, grid: Grid) -> Floats:
    """Negative outside."""
    signed = np.subtract(
        *(ndimage.distance_transform_edt(own, grid.spacing) for own in (mask, ~mask))
    )
    depth: Floats = (signed - np.sign(signed) * min(grid.spacing) / 2).astype(np.float32)
    return depth


def _without_air(head: Image) -> Image:
    """Air must not pass for bone, nor fat outweigh the brain's own tissues."""
    inside = envelope(head, dark_skin=True)
    usual, bright = np.percentile(head.array[inside] if inside.any() else 0, (60, 95))
    filled = np.where(ndimage.binary_erosion(inside, border_value=1), head.array, usual)
    return Image(np.minimum(filled, bright).astype(np.float32), head.affine)


def _surface(image: Image) -> Floats:
    """(n, 3) points in mm."""
    inside = envelope(small := sampled(image), dark_skin=True)
    outer = inside & ~ndimage.binary_erosion(inside) if inside.any() else ~inside
    return np.asarray(affines.apply_affine(small.affine, np.argwhere(outer)))


def _crown(surface: Floats, skin_mm: float = 0) -> tuple[Floats, Floats]:
    """The middle, width and length of the top 7 cm of a brain `skin_mm` under a surface."""
    top = np.percentile(surface[:, 2], 99.7) - skin_mm
    low, high = np.percentile(surface[surface[:, 2] > top - 70, :2], (0.3, 99.7), axis=0)
    return np.array([*(low + high) / 2, top - 35]), np.maximum(high - low - 2 * skin_mm, 1)


def _starts(
    brain: tuple[Floats, Floats],
    head: tuple[Floats, Floats],
    pitches: tuple[float, ...],
    lifts: tuple[float, ...],
) -> list[Floats]:
    """From the two crowns. A head whose top is cut off needs a lift."""
    (own, size), (other, room) = brain, head
    wide, long = (room / size).clip(0.5, 2)
    scale = np.diag([wide, long, (wide + long) / 2])
    return [
        affines.from_matvec(turn, np.add(other, (0, 0, lift)) - turn @ own)
        for pitch, lift in itertools.product(pitches, lifts)
        for turn in [Rotation.from_euler("x", pitch, degrees=True).as_matrix() @ scale]
    ]
