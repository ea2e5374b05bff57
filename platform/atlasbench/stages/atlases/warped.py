"""A warped atlas as a store entry: only the box that was registered, packed with Zstandard.

A run writes one for every pair of scans, and the store's own compression would take a third as
long as the registration.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from atlasbench.imaging.classes import to_classes
from atlasbench_registry import Floats, Labels

Arrays = Mapping[str, NDArray[Any]]

WITHOUT_IMAGE = ("box", "labels", "label_type")


def packed_atlas(image: Floats, labels: Labels, corner: Sequence[int]) -> Arrays:
    """`corner` is where the two volumes start in the target. Around them lies background."""
    return {
        "box": np.array([corner, np.add(corner, labels.shape)]),
        # Normalised intensities lose nothing that matters at half the disk.
        "image": _packed(image.astype(np.float16)),
        "blank": image.min().astype(np.float16),
        "labels": _packed(labels),
        "label_type": np.zeros(0, labels.dtype),
    }


def unpack_image(arrays: Arrays, out: Floats) -> None:
    out[:] = arrays["blank"]
    box = out[*map(slice, *arrays["box"])]
    box[:] = _unpacked(arrays["image"], box.shape, np.dtype(np.float16))


def unpacked_classes(arrays: Arrays, shape: Sequence[int], ids: Sequence[int]) -> Labels:
    start, stop = arrays["box"]
    labels = _unpacked(arrays["labels"], stop - start, arrays["label_type"].dtype)
    return np.pad(to_classes(labels, ids), list(zip(start, shape - stop, strict=True)))


def _packed(volume: NDArray[Any]) -> NDArray[np.uint8]:
    return np.frombuffer(pa.Codec("zstd", 1).compress(np.ascontiguousarray(volume)), np.uint8)


def _unpacked(packed: NDArray[np.uint8], shape: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    size = int(np.prod(shape)) * dtype.itemsize
    return np.frombuffer(pa.Codec("zstd").decompress(packed, size), dtype).reshape(shape)
