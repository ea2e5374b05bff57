"""Mixed precision, where the hardware has it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn


def fastest_dtype(device: torch.device) -> torch.dtype:
    """bf16 where it is native, fp16 on other GPUs, and fp32 on other CPUs."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.bfloat16 if native else torch.float16
    features = torch.cpu.get_capabilities()
    native = bool(features.get("avx512_bf16") or features.get("amx_bf16"))
    return torch.bfloat16 if native and device.type == "cpu" else torch.float32


def autocast(device: torch.device) -> torch.autocast:
    dtype = fastest_dtype(device)
    return torch.autocast(device.type, dtype, enabled=dtype != torch.float32)


def guard_thin_inputs(module: nn.Module) -> None:
    """Run a 3D convolution in fp32 whenever its input is thinner than its kernel.

    On a CPU, PyTorch 2.13's bf16 weight gradient is wrong there, and can corrupt memory.
    """
    for layer in module.modules():
        if isinstance(layer, nn.Conv3d | nn.ConvTranspose3d):
            layer.forward = partial(_guarded_forward, layer)  # type: ignore[method-assign]


def _guarded_forward(
    layer: nn.Conv3d | nn.ConvTranspose3d, features: Tensor, *rest: Any, **named: Any
) -> Tensor:
    forward: Callable[..., Tensor] = type(layer).forward
    sizes = zip(features.shape[-3:], layer.kernel_size, layer.dilation, strict=True)
    if not features.is_cpu or all(size > (kernel - 1) * step for size, kernel, step in sizes):
        return forward(layer, features, *rest, **named)
    with torch.autocast("cpu", enabled=False):
        return forward(layer, features.float(), *rest, **named)
