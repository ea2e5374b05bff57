"""A scan and its labels, packed for the viewer in `overlays.html`. Volumes are in RAS order."""

import base64
import io
import json
import math
import zlib
from collections.abc import Sequence

import numpy as np
from PIL import Image

from atlasbench_dashboards.overlays import Array, planes_through

_MOST_VOXELS_A_SIDE, _MARGIN = 220, 0.08


def packed_view(
    image: Array,
    classes: Array,
    spacing: Sequence[float],
    names: Sequence[str],
    colours: Array,
    remarks: Sequence[str],
) -> str:
    """A script, since a page that is opened as a file may read nothing else.

    `names`, `colours` and `remarks` have an item for each class.
    """
    box = tuple(_around(np.max(classes, tuple({0, 1, 2} - {axis}))) for axis in range(3))
    image, classes = image[box].T, classes[box].T
    spacing = [mm * side.step for mm, side in zip(spacing, box, strict=True)]
    low, high = np.percentile(image[::2, ::2, ::2], (0.5, 99.5))
    grey = (np.clip((image - low) / (high - low or 1), 0, 1) * 255).astype(np.uint8)
    view = {
        "shape": classes.T.shape,
        "spacing": spacing,
        "start": planes_through(classes.T > 0, spacing).at,
        "structures": [*zip(names, colours.tolist(), remarks, strict=True)],
        "slices": _text(_side_by_side(grey)),
        # Not as a picture, whose colours a browser may change.
        "classes": _text(zlib.compress(classes.astype("<u2").tobytes(), 1)),
    }
    return f"document.currentScript.view = {json.dumps(view)};\n"


def _around(present: Array) -> slice:
    first, last = np.flatnonzero(present)[[0, -1]].tolist() if present.any() else (0, len(present))
    margin = max(4, round(_MARGIN * (last - first)))
    start, stop = max(0, first - margin), min(len(present), last + 1 + margin)
    return slice(start, stop, math.ceil((stop - start) / _MOST_VOXELS_A_SIDE))


def _side_by_side(slices: Array) -> bytes:
    """One JPEG of (z, y, x) slices, in a square of rows and columns."""
    side, (count, rows, columns) = math.isqrt(len(slices) - 1) + 1, slices.shape
    tiles = np.pad(slices, [(0, side**2 - count), (0, 0), (0, 0)]).reshape(side, side, rows, -1)
    picture = io.BytesIO()
    sheet = tiles.swapaxes(1, 2).reshape(side * rows, side * columns)
    Image.fromarray(sheet).save(picture, "JPEG", quality=75)
    return picture.getvalue()


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
