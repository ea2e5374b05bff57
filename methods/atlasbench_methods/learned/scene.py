"""The box of a case in which any atlas has a label, and its cells of 2×2×2 voxels."""

import math
from dataclasses import dataclass

import numpy as np

from atlasbench_registry import Case, Floats, Labels, Shape
from atlasbench_registry.filters import filtered, gaussian

_MARGIN = 4


@dataclass(frozen=True)
class Scene:
    """`scans` is (scans, x, y, z): the box of the image, and of each further contrast.

    `blank` is the image's lowest intensity, which a stripped scan has outside its brain.
    """

    case: Case
    box: tuple[slice, ...]
    scans: Floats
    blank: np.float32

    @classmethod
    def of(cls, case: Case) -> "Scene":
        labelled = case.atlases.labels.max(0)
        rows = labelled.max(2)
        spans = (np.flatnonzero(own) for own in (rows.max(1), rows.max(0), labelled.max((0, 1))))
        box = tuple(
            slice(max(int(own[0]) - _MARGIN, 0), int(own[-1]) + 1 + _MARGIN)
            if len(own)
            else slice(0, 1)
            for own in spans
        )
        scans = np.stack([each[box] for each in (case.image, *case.contrasts)], dtype=np.float32)
        return cls(case, box, scans, np.float32(case.image.min()))

    @property
    def shape(self) -> Shape:
        return self.scans.shape[1:]

    @property
    def cells(self) -> Shape:
        return tuple(math.ceil(size / 2) for size in self.shape)

    @property
    def corner(self) -> Labels:
        return np.array([side.start for side in self.box])

    def blurred(self, volumes: Floats, sigma: float, out: Floats | None = None) -> Floats:
        """`sigma` counts voxels or cells. Thick slices get the same blur in millimetres."""
        spacing = self.case.spacing
        shares = np.minimum(np.divide(np.median(spacing), spacing), 1)
        return filtered(volumes, gaussian((sigma * shares).tolist()), out)
