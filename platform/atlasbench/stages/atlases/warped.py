"""A warped atlas as a store entry: only the box that was registered, in whole numbers.

It is packed with Zstandard, since a run writes one for every pair of scans, and the store's own
compression would take as long as the registration.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.resampling import Transform
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.memory import once_per_image
from atlasbench_registry import Floats, Labels, Shape
from atlasbench_registry.kernels import kernel

Arrays = Mapping[str, NDArray[Any]]

WITHOUT_IMAGE = ("box", "labels", "label_type")
# A step is then far below a scan's noise. More would only fill disks.
_STEPS = 4095


def warped_atlas(
    transform: Transform, image: Image, labels: Labels, corner: Sequence[int], *, packed: bool
) -> Arrays:
    """`corner` is where the transform's target starts in the scan. Around it lies background."""
    whole, lowest, unit = _in_whole_numbers(image)
    volumes = {
        "image": transform.pull_whole_numbers(whole),
        "labels": transform.pull_labels(labels),
    }
    return {
        "box": np.array([corner, np.add(corner, transform.shape)]),
        "scale": np.array([lowest, unit], np.float32),
        "label_type": np.zeros(0, labels.dtype),
        **{name: _packed(own) if packed else own for name, own in volumes.items()},
    }


def unpack_image(arrays: Arrays, out: Floats) -> None:
    (start, stop), (lowest, unit) = arrays["box"], arrays["scale"]
    _place(_unpacked(arrays["image"], stop - start, np.dtype(np.uint16)), start, lowest, unit, out)


def unpack_classes(arrays: Arrays, ids: Sequence[int], out: Labels) -> None:
    """`out` must start as background."""
    box = out[*map(slice, *arrays["box"])]
    box[:] = to_classes(_unpacked(arrays["labels"], box.shape, arrays["label_type"].dtype), ids)


def _packed(volume: NDArray[Any]) -> NDArray[np.uint8]:
    return np.frombuffer(pa.Codec("zstd", 1).compress(volume), np.uint8)


def _unpacked(stored: NDArray[Any], shape: Shape, dtype: np.dtype[Any]) -> NDArray[Any]:
    if stored.ndim == len(shape):
        return stored
    size = int(np.prod(shape)) * dtype.itemsize
    return np.frombuffer(pa.Codec("zstd").decompress(stored, size), dtype).reshape(shape)


@once_per_image
def _in_whole_numbers(image: Image) -> tuple[NDArray[np.uint16], float, float]:
    """Also the value of 0, and that of a step."""
    lowest = float(image.array.min())
    unit = max(float(image.array.max()) - lowest, 1e-6) / _STEPS
    whole = np.empty(image.array.shape, np.uint16)
    for plane, out in zip(image.array, whole, strict=True):
        np.rint((plane - lowest) / unit, out, casting="unsafe")
    return whole, lowest, unit


@kernel
def _place(
    whole: NDArray[np.uint16], corner: Labels, lowest: float, unit: float, out: Floats
) -> None:
    for x in range(len(out)):
        out[x] = lowest
        for y in range(whole.shape[1] if 0 <= x - corner[0] < len(whole) else 0):
            given, row = whole[x - corner[0], y], out[x, corner[1] + y, corner[2] :]
            for z in range(len(given)):
                row[z] = lowest + unit * np.float32(given[z])
