"""What a network's training step costs, by a rehearsal on the CPU.

A network that fails here costs 0, and its training then tells the reason.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cachetools import LRUCache, cached

from atlasbench.plugins.time_limits import time_limit
from atlasbench.stages.inputs import MethodSetup
from atlasbench.store import digest
from atlasbench_registry import Params

if TYPE_CHECKING:
    from atlasbench_registry.network import Network

_SMALL_PATCHES = (16, 16, 16), (32, 32)
# Mixed precision halves what a step keeps, and the backward pass adds to it.
_PEAK_OVER_KEPT = 0.75
# A weight, its gradient, and the optimizer's two means.
_BYTES_A_WEIGHT = 16


def step_operations(setup: MethodSetup) -> float:
    from atlasbench.training.rehearsal import operations_a_step

    return _rehearsed(operations_a_step, setup)


def step_bytes(setup: MethodSetup) -> float:
    """Its peak on a GPU. A small patch shows what each voxel takes."""
    from atlasbench.training.rehearsal import bytes_kept_a_voxel, count_weights, voxels_a_step

    model, given = type(setup.params), setup.params.model_dump(exclude_unset=True)
    smaller = (given | {"patch": patch, "batch_size": 2} for patch in _SMALL_PATCHES)
    params = next((model(**each) for each in smaller if accepts(model, each)), setup.params)
    a_voxel = _rehearsed(bytes_kept_a_voxel, replace(setup, params=params))
    kept = a_voxel * _rehearsed(voxels_a_step, setup)
    return kept and _PEAK_OVER_KEPT * kept + _BYTES_A_WEIGHT * _rehearsed(count_weights, setup)


def accepts(model: type[Params], values: dict[str, Any]) -> bool:
    try:
        model(**values)
    except ValueError:
        return False
    return True


@cached(LRUCache(256), lambda measure, setup: (measure, digest(setup.identity())), threading.Lock())
def _rehearsed(measure: "Callable[[Network], float]", setup: MethodSetup) -> float:
    from atlasbench_registry.network import Network

    try:
        with time_limit(network := replace(setup, recipe="own").instantiate()):
            assert isinstance(network, Network)
            return measure(network)
    except Exception:
        return 0
