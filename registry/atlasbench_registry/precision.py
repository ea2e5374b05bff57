"""Mixed precision, where the hardware has it."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv3d, pad


def fastest_dtype(device: torch.device) -> torch.dtype:
    """bf16 where it is native, fp16 on other GPUs, and fp32 on other CPUs.

    `ATLASBENCH_FP32=1` makes it fp32 everywhere.
    """
    if os.environ.get("ATLASBENCH_FP32") == "1":
        return torch.float32
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.bfloat16 if native else torch.float16
    features = torch.cpu.get_capabilities()
    native = bool(features.get("avx512_bf16") or features.get("amx_bf16"))
    return torch.bfloat16 if native and device.type == "cpu" else torch.float32


def autocast(device: torch.device) -> torch.autocast:
    dtype = fastest_dtype(device)
    return torch.autocast(device.type, dtype, enabled=dtype != torch.float32)


def place(module: nn.Module, device: torch.device) -> None:
    """Put a module on `device`, with its convolutions channels-last."""
    guard_thin_inputs(module.to(device))
    layouts = {4: torch.channels_last, 5: torch.channels_last_3d}
    for weight in module.parameters():
        if weight.dim() in layouts:
            weight.data = weight.data.to(memory_format=layouts[weight.dim()])


def guard_thin_inputs(module: nn.Module) -> None:
    """Run a 3D convolution in fp32 whenever its input is thinner than its kernel.

    On a CPU, PyTorch 2.13's bf16 weight gradient is wrong there, and can corrupt memory.
    It also gives a single window or patch the kernel that a batch gets.
    """
    for layer in module.modules():
        if isinstance(layer, nn.Conv3d | nn.ConvTranspose3d):
            layer.forward = partial(_guarded_forward, layer)  # type: ignore[method-assign]


def _guarded_forward(
    layer: nn.Conv3d | nn.ConvTranspose3d, features: Tensor, *rest: Any, **named: Any
) -> Tensor:
    forward: Callable[..., Tensor] = type(layer).forward
    if _would_miss_onednn(layer, features):
        if not torch.is_grad_enabled():
            settings: Any = layer.padding, layer.stride, layer.dilation, layer.groups
            return torch.mkldnn_convolution(features, layer.weight, layer.bias, *settings)
        if layer.stride[0] == 1 and layer.kernel_size[0] > 1:
            return _in_two_halves(layer, features)
    sizes = zip(features.shape[-3:], layer.kernel_size, layer.dilation, strict=True)
    if not features.is_cpu or all(size > (kernel - 1) * step for size, kernel, step in sizes):
        return forward(layer, features, *rest, **named)
    with torch.autocast("cpu", enabled=False):
        return forward(layer, features.float(), *rest, **named)


def _in_two_halves(layer: Any, features: Tensor) -> Tensor:
    """As a batch of two, for which the backward pass gets the quick kernel too."""
    (extra, *padding), reach = layer.padding, layer.dilation[0] * (layer.kernel_size[0] - 1)
    padded = pad(features, (0, 0, 0, 0, extra, extra))
    depth = padded.shape[2] - reach
    side = -(-depth // 2) + reach
    halves = torch.cat([padded[:, :, :side], padded[:, :, -side:]])
    settings = layer.stride, (0, *padding), layer.dilation, layer.groups
    first, second = conv3d(halves, layer.weight, layer.bias, *settings).split(1)
    return torch.cat([first, second[:, :, depth % 2 :]], 2)


def _would_miss_onednn(layer: nn.Module, features: Tensor) -> bool:
    """For an fp32 batch of one on a CPU, PyTorch picks a kernel that is several times slower."""
    return (
        type(layer) is nn.Conv3d
        and layer.padding_mode == "zeros"
        and not isinstance(layer.padding, str)
        and (features.dim(), len(features), features.dtype) == (5, 1, torch.float32)
        and features.is_cpu
        and not torch.is_autocast_enabled("cpu")
        and bool(torch.backends.mkldnn.is_available())
    )
