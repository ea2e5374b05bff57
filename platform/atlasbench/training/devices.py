"""Points PyTorch at what a job reserved."""

import torch


def claim_device(cpus: int, gpu: bool) -> torch.device:
    torch.set_num_threads(cpus)
    if gpu and torch.cuda.is_available():
        return torch.device("cuda", torch.cuda.current_device())
    return torch.device("cpu")
