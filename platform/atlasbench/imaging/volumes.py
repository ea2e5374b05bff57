"""Images and label maps. They are distinct types, so labels are never interpolated as numbers.

An affine maps voxel indices to RAS millimetres, as in NIfTI.
"""

import hashlib
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from nibabel import affines, orientations
from numpy.typing import NDArray

from atlasbench.errors import InputError
from atlasbench_registry import Floats, Shape

Mask = NDArray[np.bool_]
Box = tuple[slice, ...]

_LEAST_HUMAN_VIEW_MM, _USUAL_HUMAN_VIEW_MM, _LEAST_HUMAN_VOXEL_MM = 100, 256, 0.7


@dataclass(frozen=True)
class Grid:
    shape: Shape
    affine: Floats

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(float(size) for size in affines.voxel_sizes(self.affine))

    @property
    def scale(self) -> float:
        """How large its subject is beside a human brain, by which lengths in mm are multiplied.

        Only a small field of view in small voxels shows a small animal, or a detail of a brain.
        """
        view = float(np.median(np.multiply(self.shape, self.spacing)))
        voxel = math.prod(self.spacing) ** (1 / 3)
        if view >= _LEAST_HUMAN_VIEW_MM or voxel >= _LEAST_HUMAN_VOXEL_MM:
            return 1.0
        return float(f"{max(voxel, view / _USUAL_HUMAN_VIEW_MM):.2g}")

    def enlarged(self, scale: float) -> "Grid":
        """With every length divided by `scale`."""
        return Grid(self.shape, np.diag([1 / scale] * 3 + [1]) @ self.affine)

    def matches(self, other: "Grid") -> bool:
        """Equal but for rounding in headers: no corner is off by a twentieth of a voxel."""
        return self.shape == other.shape and self.drift(other) < 0.05

    def drift(self, other: "Grid") -> float:
        """How many voxels apart the two affines put a corner, at most."""
        corners = np.array(list(itertools.product(*((0, n) for n in self.shape), [1]))).T
        return float(np.abs((self.affine - other.affine) @ corners).max() / min(self.spacing))

    def with_spacing(self, spacing: tuple[float, ...]) -> "Grid":
        """A grid with the same centre and axes that covers this one."""
        scale = np.divide(spacing, self.spacing)
        shape = np.maximum(1, np.ceil(self.shape / scale - 1e-3)).astype(int)
        offset = (np.subtract(self.shape, 1) - (shape - 1) * scale) / 2
        return Grid(
            tuple(shape.tolist()), self.affine @ affines.from_matvec(np.diag(scale), offset)
        )

    def canonical(self) -> "Grid":
        """The same voxels, with the axes in the order and direction nearest to RAS."""
        orientation = orientations.io_orientation(self.affine)
        shape = tuple(self.shape[axis] for axis in np.argsort(orientation[:, 0]))
        return Grid(shape, self.affine @ orientations.inv_ornt_aff(orientation, self.shape))

    def __str__(self) -> str:
        shape = "×".join(map(str, self.shape))
        spacing = "×".join(f"{size:.4g}" for size in self.spacing)
        origin = ", ".join(f"{value:.5g}" for value in self.affine[:3, 3])
        axes = "".join(orientations.aff2axcodes(self.affine))
        return f"{shape} voxels of {spacing} mm, {axes}, origin ({origin})"


@dataclass(frozen=True)
class Volume:
    array: NDArray[Any]
    affine: Floats

    @property
    def grid(self) -> Grid:
        return Grid(self.array.shape, self.affine)

    def canonical(self) -> Self:
        return self.ordered_like(self.grid.canonical())

    def at_human_size(self) -> Self:
        """For code whose lengths suit a human head. The voxels stay as they are."""
        return replace(self, affine=self.grid.enlarged(self.grid.scale).affine)

    def ordered_like(self, grid: Grid) -> Self:
        """The same voxels, with the axes in the order and direction of `grid`."""
        own, wanted = (orientations.io_orientation(a) for a in (self.affine, grid.affine))
        change = orientations.ornt_transform(own, wanted)
        array = np.ascontiguousarray(orientations.apply_orientation(self.array, change))
        affine = self.affine @ orientations.inv_ornt_aff(change, self.array.shape)
        return replace(self, array=array, affine=affine)

    def fingerprint(self) -> str:
        """A hash of voxels and geometry; file name, format and compression do not count."""
        hashed = hashlib.sha256(np.ascontiguousarray(self.array).data)
        hashed.update(repr((self.array.shape, (self.affine.round(4) + 0.0).tolist())).encode())
        return hashed.hexdigest()[:32]


AnyVolume = TypeVar("AnyVolume", bound=Volume)


class Image(Volume):
    """float32 intensities."""

    def masked(self, inside: Mask) -> "Image":
        """With its lowest value everywhere else."""
        return Image(np.where(inside, self.array, self.array.min()), self.affine)


class LabelMap(Volume):
    """Label ids, in an unsigned integer type."""

    def ids(self) -> list[int]:
        if self.array.itemsize > 2:
            return [int(label) for label in np.unique(self.array)]
        return [int(label) for label in np.flatnonzero(np.bincount(self.array.ravel("K")))]


def box_around(mask: Mask, margin: int) -> Box:
    """The whole volume, if the mask is empty."""
    rows = np.asarray(mask.any(2))
    present = [np.flatnonzero(each) for each in (rows.any(1), rows.any(0), mask.any((0, 1)))]
    return tuple(
        slice(max(int(own[0]) - margin, 0), int(own[-1]) + 1 + margin)
        if len(own)
        else slice(0, None)
        for own in present
    )


def require_same_grid(first: Grid, first_name: object, second: Grid, second_name: object) -> None:
    """Two files may store one grid in different axis orders."""
    if not first.canonical().matches(second.canonical()):
        shown = [str(first), str(second)]
        if shown[0] == shown[1]:
            axes = [(grid.affine[:3, :3].round(4) + 0.0).tolist() for grid in (first, second)]
            shown = [f"{text}, axes {own}" for text, own in zip(shown, axes, strict=True)]
        raise InputError(
            f"{first_name} and {second_name} are on different grids: {', against '.join(shown)}. "
            "Resample the second onto the first, or fix its header."
        )
