"""The prepared scans that this process registered last, cut down to their tissue.

An atlas serves many targets, and a target meets many atlases. While a scan is kept here, so are
its pyramid and its cells. A store key stands for its content, so nothing here can go stale.
"""

import threading

import numpy as np
from cachetools import LRUCache, RRCache, cached

from atlasbench.imaging.volumes import Box, Image
from atlasbench.registration.fast.pyramid import cut, tissue_box
from atlasbench.stages.prepare.scans import stored_image
from atlasbench.store import Store
from atlasbench_registry import Labels

# Fifteen brains and their mirror images.
_ATLAS_BYTES = 700 * 10**6


@cached(LRUCache(1), condition=threading.Condition())
def recent_target(store: Store, key: str) -> tuple[Image, Box]:
    image = stored_image(store, key)
    return cut(image, box := tissue_box(image)), box


# Atlases come round in one order, in which the least recently used is the one needed next.
@cached(
    RRCache(_ATLAS_BYTES, getsizeof=lambda atlas: atlas[0].array.nbytes + atlas[1].nbytes),
    condition=threading.Condition(),
)
def recent_atlas(store: Store, image_key: str, labels_key: str) -> tuple[Image, Labels]:
    image, labels = stored_image(store, image_key), store.get(labels_key).arrays["labels"]
    # Labels may reach beyond the tissue.
    box = tissue_box(image, also=labels > 0)
    return cut(image, box), np.ascontiguousarray(labels[box])


def forget_recent_scans() -> None:
    """Before work that needs the memory, in a process that may have registered."""
    recent_target.cache_clear()
    recent_atlas.cache_clear()
