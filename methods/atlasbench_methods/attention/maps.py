"""The attention maps of Shi's Fig. 7, for one slice of a scan."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from atlasbench_methods.attention.modules import ChannelAttention, SpatialAttention
from atlasbench_methods.slices import SliceNetwork
from atlasbench_registry import Atlases, Case, Labels
from atlasbench_registry.network import Batch

_SHOWN_CHANNEL = 3


def attention_maps(network: SliceNetwork, case: Case, classes: Labels) -> dict[str, object]:
    """Pictures of one size, by title: the slice, its maps, and its predicted `classes`.

    The spatial map is the first LFSAM's output, averaged over channels. The channel map is the
    fourth channel of HFCAM's. A module that is switched off has no map.
    """
    box = _slab_around(classes > 0, network)
    image = case.image[box]
    slab = replace(case, image=image, atlases=Atlases.none(image.shape))
    batch = Batch.of(slab, network.channels(slab)).to(network.device)
    outputs: dict[type, Tensor] = {}

    def keep(layer: nn.Module, _: object, output: Tensor) -> None:
        outputs.setdefault(type(layer), output[0].cpu())

    with torch.no_grad(), ExitStack() as hooks:
        for layer in network.module.modules():
            if isinstance(layer, SpatialAttention | ChannelAttention):
                hooks.enter_context(layer.register_forward_hook(keep))
        network.forward(batch)
    pictures: dict[str, Any] = {"image": image.take(network.neighbours(), network.axis)}
    if SpatialAttention in outputs:
        pictures["spatial map"] = outputs[SpatialAttention].mean(0).numpy()
    if ChannelAttention in outputs:
        # HFCAM follows two poolings.
        coarse = outputs[ChannelAttention][_SHOWN_CHANNEL].numpy()
        pictures["channel map"] = coarse.repeat(4, 0).repeat(4, 1)
    pictures["result"] = classes[box].take(network.neighbours(), network.axis)
    width, height = network.plane_shape()
    return {
        title: picture[:width, :height].astype(float).round(3).tolist()
        for title, picture in pictures.items()
    }


def _slab_around(inside: NDArray[np.bool_], network: SliceNetwork) -> tuple[Labels, ...]:
    """Indices of the input for the slice that shows the most of `inside`, centred on it."""
    size, axis = np.array(inside.shape), network.axis
    voxels = np.argwhere(inside) if inside.any() else size[None] // 2
    centre = voxels[voxels[:, axis] == np.bincount(voxels[:, axis]).argmax()].mean(0)
    patch, margin = np.array(network.patch_shape()), np.array(network.margin())
    within = np.rint(centre - (patch - 1) / 2).clip(0, size - patch).astype(int)
    starts = np.where(patch > size, -((patch - size) // 2), within) - margin
    spans = zip(starts, patch + 2 * margin, size, strict=True)
    return np.ix_(*(np.arange(start, start + n).clip(0, end - 1) for start, n, end in spans))
