"""Starts a network from another's weights, as far as they fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from atlasbench.imaging.segments import plain_name
from atlasbench.training.whole_brain.guided import Guided
from atlasbench_registry import Floats, Ontology
from atlasbench_registry.network import Network

_OWN = "network."


@dataclass(frozen=True)
class Kept:
    """The `share` of the network's own weights, and the structures whose weights came along."""

    share: float
    matched: int
    structures: int

    def __str__(self) -> str:
        percent = int(1000 * self.share) / 10
        return (
            f"{percent:g}% of the weights, and {self.matched} of {self.structures} labels by name"
        )


def named_weights(network: Network) -> dict[str, Tensor]:
    """Under names that are the same with any recipe. The anatomy is always learnt anew."""
    recipe = network.training_recipe
    guide = recipe.guide.state_dict(prefix="guide.") if isinstance(recipe, Guided) else {}
    found = {name: own for name, own in guide.items() if not name.startswith("guide.anatomy.")}
    found |= network.module.state_dict(prefix=_OWN)
    return {name: own for name, own in found.items() if isinstance(own, Tensor)}


def start_from(network: Network, weights: Mapping[str, Floats], names: Sequence[str]) -> Kept:
    """`names` are the classes of the network that had these `weights`."""
    theirs, ours = ([*map(plain_name, each)] for each in (names, network.task.class_names))
    # Two classes may have one name, and are then told apart by their places alone.
    pairs = [
        (place, place if ours == theirs else theirs.index(name))
        for place, name in enumerate(ours)
        if name in theirs
    ]
    new, old = (np.array(side, int) for side in zip(*pairs, strict=True))
    own, kept = named_weights(network), 0
    class_axes = {} if ours == theirs else _class_axes(network, own)
    for name, tensor in own.items():
        if (given := weights.get(name)) is None:
            continue
        axes, sizes = class_axes.get(name, ()), [*enumerate(tensor.shape)]
        wanted = tuple(len(theirs) if axis in axes else size for axis, size in sizes)
        if given.shape != wanted or any(tensor.shape[axis] != len(ours) for axis in axes):
            continue
        into, out_of = (
            np.ix_(*(places if axis in axes else np.arange(size) for axis, size in sizes))
            for places in (new, old)
        )
        values = tensor.cpu().numpy().copy()
        values[into] = given[out_of]
        tensor.copy_(torch.from_numpy(values))
        kept += given[out_of].size * name.startswith(_OWN)
    total = sum(tensor.numel() for name, tensor in own.items() if name.startswith(_OWN))
    return Kept(kept / total, len(pairs) - 1, len(ours) - 1)


def _class_axes(network: Network, weights: Mapping[str, Tensor]) -> dict[str, list[int]]:
    """Those that grow with one more class. A size that equals the classes' may be chance."""
    task, recipe, other = network.task, network.training_recipe, {}
    ontology = task.ontology and Ontology((*task.ontology.paths, task.ontology.paths[-1]))
    larger = replace(task, class_names=(*task.class_names, "one more"), ontology=ontology)
    # A plugin may be made for one number of classes.
    with torch.random.fork_rng([]), suppress(Exception):
        copy = type(network)(network.params, larger)
        if isinstance(recipe, Guided):
            copy.training_recipe = Guided(copy, recipe.head)
        other = named_weights(copy)
    return {
        name: [axis for axis, size in enumerate(other[name].shape) if size != own.shape[axis]]
        for name, own in weights.items()
        if name in other
    }
