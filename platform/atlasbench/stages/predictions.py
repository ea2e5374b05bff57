"""A prediction as a store entry: the user's ids on the scan's grid, and any probabilities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench.imaging.classes import to_ids
from atlasbench.imaging.volumes import LabelMap
from atlasbench.store import Store
from atlasbench_registry import Labels, Probabilities, Ranking

_STEPS = 255


def packed_probabilities(found: Probabilities, ids: Sequence[int]) -> dict[str, NDArray[Any]]:
    """`found` is on the scan's grid, in RAS order. A rank's values lie together, to pack well."""
    unsure, (classes, shares) = np.zeros(found.labels.size, bool), found.ranking
    unsure[found.voxels] = True
    return {
        "unsure": np.packbits(unsure),
        "likeliest": to_ids(np.ascontiguousarray(classes.T), ids),
        "shares": np.rint(_STEPS * shares.T.clip(max=1)).astype(np.uint8, "C"),
    }


def stored_prediction(store: Store, key: str) -> LabelMap:
    arrays = store.get(key, ("labels", "affine")).arrays
    return LabelMap(arrays["labels"], arrays["affine"])


def stored_probabilities(
    store: Store, key: str, classes_of: Callable[[Labels], Labels]
) -> Probabilities | None:
    """In RAS order, with the classes that `classes_of` gives for its ids. None if it has none."""
    if "unsure" not in (arrays := store.get(key).arrays):
        return None
    labels = LabelMap(classes_of(arrays["labels"]), arrays["affine"]).canonical().array
    ranking = Ranking(classes_of(arrays["likeliest"]).T, arrays["shares"].T / np.float32(_STEPS))
    return Probabilities(labels, np.flatnonzero(np.unpackbits(arrays["unsure"])), ranking)
