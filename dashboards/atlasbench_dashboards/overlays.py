"""Labels drawn over a scan, in three planes. Volumes are (x, y, z) in RAS order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from atlasbench_dashboards.figures import COLOURS, as_png, plain_text

Array = NDArray[Any]

PLANES = ("sagittal", "coronal", "axial")
_EDGES = (("P", "A"), ("L", "R"), ("L", "R"))


@dataclass(frozen=True)
class Planes:
    """Three slices through the voxel `at`."""

    at: tuple[int, ...]
    spacing: tuple[float, ...]

    def cut(self, volume: Array) -> list[Array]:
        return [volume.take(index, axis) for axis, index in enumerate(self.at)]


def planes_through(inside: Array, spacing: Sequence[float]) -> Planes:
    """Along each axis, the slice that shows the most of `inside`; the middle if it is empty."""
    areas = [inside.sum(tuple({0, 1, 2} - {axis})) for axis in range(3)]
    at = (int(area.argmax()) if area.any() else len(area) // 2 for area in areas)
    return Planes(tuple(at), tuple(spacing))


def draw_overlay(
    image: Array, classes: Array, planes: Planes, names: Sequence[str], colours: Array, title: str
) -> bytes:
    """A PNG. `names[c]` names class `c`, and class 0 is background."""
    with plain_text():
        figure, panels = _three_planes(planes.cut(image), planes.spacing)
        for panel, own in zip(panels, planes.cut(classes), strict=True):
            rgba, extent = label_colours(own.T, colours), panel.images[0].get_extent()
            panel.imshow(rgba, origin="lower", extent=extent, interpolation="nearest")
        figure.suptitle(title, color="white")
        if len(names) - 1 <= len(COLOURS):
            keys = [Patch(color=colour) for colour in COLOURS[: len(names) - 1]]
            figure.legend(
                keys,
                names[1:],
                loc="outside lower center",
                ncols=4,
                frameon=False,
                labelcolor="white",
            )
        return as_png(figure)


def _three_planes(slices: Sequence[Array], spacing: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """The scan's three slices, on one scale, ready to be painted over."""
    sizes = [np.delete(spacing, axis) * own.shape for axis, own in enumerate(slices)]
    widths, height = [size[0] for size in sizes], max(size[1] for size in sizes)
    inches = float(np.clip(9 * height / sum(widths), 1.5, 3.6))
    figure = Figure((9, 0.9 + inches), dpi=100, facecolor="black", layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=widths, squeeze=False)[0]
    low, high = np.percentile(np.concatenate([own.ravel() for own in slices]), (0.5, 99.5))
    for panel, own, (wide, tall) in zip(panels, slices, sizes, strict=True):
        panel.imshow(own.T, "gray", vmin=low, vmax=high, origin="lower", extent=(0, wide, 0, tall))
        panel.set(xticks=[], yticks=[])
    for panel, plane, (left, right) in zip(panels, PLANES, _EDGES, strict=True):
        for text, place in ((left, "left"), (plane, "center"), (right, "right")):
            panel.set_title(text, loc=place, color="#bbbbbb", fontsize=9)
    return figure, panels.tolist()


def label_colours(classes: Array, colours: Array) -> Array:
    """RGBA, with a clear background."""
    rgba: Array = np.c_[colours / 255, 0.55 * (np.arange(len(colours)) > 0)][classes]
    return rgba
