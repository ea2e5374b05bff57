"""A case's prediction beside its truth, as small pictures. Volumes are (x, y, z), in RAS order.

They are made for every run, so they are composed as arrays, with no figure.
"""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from PIL import Image

from atlasbench_dashboards.overlays import Array, painted, planes_through
from atlasbench_dashboards.palettes import palette

FARTHEST_MM = 4.0
_PAPER = 0.93
_HEIGHT, _GAP, _MARGIN = 230, 6, 6


def draw_case(
    image: Array, truth: Array, predicted: Array, distances: Array, spacing: Sequence[float]
) -> tuple[bytes, bytes, dict[int, str]]:
    """Two WebP strips: classes over the scan in three planes, and the surface from three sides.

    `distances` has each predicted surface voxel's distance to the truth, and NaN elsewhere. Last
    comes the colour of each class that the planes show.
    """
    box = _box_around((truth > 0) | (predicted > 0))
    image, truth, predicted, distances = (v[box] for v in (image, truth, predicted, distances))
    planes = planes_through(truth > 0, spacing)
    extent = np.multiply(image.shape, spacing)
    pixels = np.maximum(1, extent * _HEIGHT / extent.max()).round().astype(int)
    low, high = np.percentile(np.concatenate([s.ravel() for s in planes.cut(image)]), (0.5, 99.5))
    grey = np.clip((image - low) / (high - low or 1), 0, 1)
    overlays, surfaces = [], []
    for axis, slices in enumerate(zip(*map(planes.cut, (grey, truth, predicted)), strict=True)):
        size = np.delete(pixels, axis)
        overlays.append(_overlay(*(_enlarged(own, size) for own in slices)))
        surfaces.append(_enlarged(_surface(distances, axis), size))
    shown = {int(own) for plane in planes.cut(predicted) for own in np.unique(plane)} - {0}
    colours = palette(int(predicted.max()) + 1)
    key = {own: f"#{bytes(colours[own].tolist()).hex()}" for own in sorted(shown)}
    return _strip(overlays, 0), _strip(surfaces, _PAPER), key


def _box_around(inside: Array) -> tuple[slice, ...]:
    """Whatever else the scan shows, such as a face, stays out of the record."""
    spans = (np.flatnonzero(inside.any(tuple({0, 1, 2} - {axis}))) for axis in range(3))
    return tuple(
        slice(max(0, span[0] - _MARGIN), span[-1] + _MARGIN + 1) if len(span) else slice(None)
        for span in spans
    )


def _enlarged(plane: Array, size: Array) -> Array:
    x, y = (np.arange(new) * old // new for new, old in zip(size, plane.shape, strict=False))
    enlarged: Array = plane[x[:, None], y]
    return enlarged


def _overlay(grey: Array, truth: Array, predicted: Array) -> Array:
    rgb = painted(grey, predicted, palette(int(predicted.max()) + 1))
    rgb[1:][truth[1:] != truth[:-1]] = 1
    rgb[:, 1:][truth[:, 1:] != truth[:, :-1]] = 1
    return rgb


def _surface(distances: Array, axis: int) -> Array:
    """Seen from the right, from behind or from above, and a little darker with depth."""
    rays = np.moveaxis(distances if axis == 1 else np.flip(distances, axis), axis, 0)
    depth = (~np.isnan(rays)).argmax(0)
    nearest = np.take_along_axis(rays, depth[None], 0)[0]
    colours = colormaps["viridis"](np.nan_to_num(nearest).clip(max=FARTHEST_MM) / FARTHEST_MM)
    shaded: Array = colours[..., :3] * (1 - 0.4 * depth / len(rays))[..., None]
    return np.where(np.isnan(nearest)[..., None], _PAPER, shaded)


def _strip(planes: Sequence[Array], fill: float) -> bytes:
    height = max(plane.shape[1] for plane in planes)
    padded = [
        np.pad(
            p,
            ((0, _GAP), ((n := height - p.shape[1]) // 2, n - n // 2), (0, 0)),
            constant_values=fill,
        )
        for p in planes
    ]
    upright = np.concatenate(padded)[:-_GAP].swapaxes(0, 1)[::-1]
    picture = io.BytesIO()
    Image.fromarray((upright * 255).astype(np.uint8)).save(picture, "WEBP", quality=85, method=1)
    return picture.getvalue()
