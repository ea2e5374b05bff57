"""Labels drawn over a scan, in three planes. Volumes are (x, y, z) in RAS order."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from atlasbench_dashboards.palettes import COLOURS

Array = NDArray[Any]

PLANES = ("sagittal", "coronal", "axial")
_EDGES = (("P", "A"), ("L", "R"), ("L", "R"))
# In pixels.
_WIDTH, _TALLEST, _GAP, _LINE = 900, 360, 12, 26
_KEYS_A_LINE = 3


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
    """A PNG. `names[c]` names class `c`, and class 0 is background.

    Every new scan gets one, and a Matplotlib figure would take ten times as long.
    """
    slices = planes.cut(image)
    sizes = np.array(
        [np.delete(planes.spacing, axis) * own.shape for axis, own in enumerate(slices)]
    )
    zoom = min((_WIDTH - 4 * _GAP) / sizes[:, 0].sum(), _TALLEST / sizes[:, 1].max())
    pixels = np.maximum(np.rint(zoom * sizes), 1).astype(int).tolist()
    keys = names[1:] if len(names) - 1 <= len(COLOURS) else ()
    bottom = 2 * _LINE + max(tall for _, tall in pixels) + _GAP
    picture = Image.new("RGB", (_WIDTH, bottom + _LINE * math.ceil(len(keys) / _KEYS_A_LINE)))
    pen = ImageDraw.Draw(picture)
    pen.text((_WIDTH / 2, _GAP / 2), _one_line(title, 80), "white", _font(16), "ma")
    low, high = np.percentile(np.concatenate([own.ravel() for own in slices]), (0.5, 99.5))
    left = (_WIDTH - 2 * _GAP - sum(wide for wide, _ in pixels)) // 2
    for axis, (own, labels) in enumerate(zip(slices, planes.cut(classes), strict=True)):
        rgb = 255 * painted(np.clip((own - low) / (high - low or 1), 0, 1), labels, colours)
        panel, (wide, tall) = Image.fromarray(np.rot90(rgb).astype(np.uint8)), pixels[axis]
        picture.paste(panel.resize((wide, tall), Image.Resampling.NEAREST), (left, 2 * _LINE))
        (first, last), room = _EDGES[axis], wide > 90
        for place, text in enumerate((first, PLANES[axis] * room, last)):
            at = left + place * wide / 2, 2 * _LINE - 4
            pen.text(at, text, "#bbbbbb", _font(12), "lmr"[place] + "d")
        left += wide + _GAP
    for number, name in enumerate(keys):
        line, column = divmod(number, _KEYS_A_LINE)
        x, y = _GAP + column * _WIDTH // _KEYS_A_LINE, bottom + line * _LINE
        pen.rectangle((x, y + 2, x + 18, y + 14), COLOURS[number])
        pen.text((x + 26, y), _one_line(name, 34), "white", _font(13))
    picture.save(content := io.BytesIO(), "PNG", compress_level=3)
    return content.getvalue()


def _one_line(text: str, most: int) -> str:
    words = " ".join(text.encode(errors="replace").decode().split())
    return words if len(words) <= most else f"{words[: most // 2]}…{words[-most // 2 :]}"


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's, which has far more letters than Pillow's own."""
    file = distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf/DejaVuSans.ttf")
    return ImageFont.truetype(str(file), size)


def painted(grey: Array, classes: Array, colours: Array) -> Array:
    """RGB from 0 to 1: the classes over the grey, which shows through. The background is clear."""
    rgba = np.c_[colours / 255, 0.55 * (np.arange(len(colours)) > 0)][classes]
    rgb: Array = rgba[..., :3] * rgba[..., 3:] + grey[..., None] * (1 - rgba[..., 3:])
    return rgb
