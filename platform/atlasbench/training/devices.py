"""Points PyTorch at what a job reserved."""

import torch

from atlasbench.stages.job import Worker


def claim_device(worker: Worker) -> torch.device:
    torch.set_num_threads(worker.cpus)
    if worker.gpu and torch.cuda.is_available():
        return torch.device("cuda", torch.cuda.current_device())
    return torch.device("cpu")
