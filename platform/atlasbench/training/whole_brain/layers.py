"""Finds and changes the first and last layers of a network that is otherwise unknown."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad

from atlasbench_registry.network import Network

Convolution = nn.Conv2d | nn.Conv3d


def entry_layer(module: nn.Module, scans: int = 1) -> Convolution | None:
    """The first convolution with a channel for each of a case's scans, or else the first of all."""
    layers = [
        each
        for name, each in module.named_modules()
        # Several scans may be as many as the channels of an atlas's pathway.
        if isinstance(each, Convolution) and (scans == 1 or "atlas" not in name)
    ]
    return next(iter([each for each in layers if each.in_channels == scans] + layers), None)


def class_heads(network: Network) -> list[Convolution]:
    """The convolutions that give a channel for each class: those that grow with one more class."""
    task = network.task
    larger = replace(task, class_names=(*task.class_names, "one more"), ontology=None)
    try:
        with torch.random.fork_rng([]):
            other = type(network)(network.params, larger).build()
    except Exception:
        return []
    shapes = {name: weight.shape for name, weight in other.named_parameters()}
    grown = {
        network.module.get_submodule(name.rpartition(".")[0]): None
        for name, weight in network.module.named_parameters()
        if shapes.get(name, weight.shape)[:1] != weight.shape[:1]
    }
    heads = [each for each in grown if isinstance(each, Convolution)]
    is_plain = all(head.groups == 1 and head.out_channels == task.classes for head in heads)
    return heads if is_plain else []


def narrow(head: Convolution, width: int) -> None:
    head.out_channels, head.weight = width, nn.Parameter(head.weight.data[:width].clone())
    if head.bias is not None:
        head.bias = nn.Parameter(head.bias.data[:width].clone())


def laid_over(features: Tensor, added: Tensor, slice_axis: int | None) -> Tensor:
    """A layer's `features` plus (batch, x, y, z, channels) ones. As they are if none fit."""
    if features.dim() == 4 and slice_axis is not None:
        added = added.movedim(slice_axis + 1, 1).flatten(0, 1)
    if (added.dim(), len(added)) != (features.dim(), len(features)):
        return features
    added = added.movedim(-1, 1).to(features.dtype)
    extra = [own - other for own, other in zip(features.shape[2:], added.shape[2:], strict=True)]
    if min(extra) < 0:
        added = interpolate(added, features.shape[2:])
    elif any(extra):
        added = pad(added, [n for e in extra[::-1] for n in (e // 2, e - e // 2)], "replicate")
    return features + added
