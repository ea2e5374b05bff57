"""Mixed precision, where the hardware has it."""

import torch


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
