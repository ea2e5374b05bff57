"""Points PyTorch at what a job reserved."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


def claim_device(cpus: int, gpu: bool) -> torch.device:
    torch.set_num_threads(cpus)
    if gpu and torch.cuda.is_available():
        return torch.device("cuda", torch.cuda.current_device())
    return torch.device("cpu")


@contextmanager
def tuned_convolutions() -> Iterator[None]:
    """cuDNN times its kernels for each new shape. That pays in training, where shapes repeat."""
    before, torch.backends.cudnn.benchmark = torch.backends.cudnn.benchmark, True
    try:
        yield
    finally:
        torch.backends.cudnn.benchmark = before


def why_no_cuda() -> str:
    if torch.version.cuda is None:
        return (
            f"PyTorch {torch.__version__} is built without CUDA. Install a CUDA build on each node"
        )
    return "PyTorch finds no CUDA device. Check the node's driver with nvidia-smi"
