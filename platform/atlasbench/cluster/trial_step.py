"""A little real work, which shows whether a device can train."""

import tempfile
from pathlib import Path

from atlasbench.errors import WorkError


def take_a_step(gpu: bool) -> str:
    """Return the hardware that it ran on."""
    import torch

    from atlasbench.data.phantom import tissue_example, tissue_task
    from atlasbench.spec.keys import TrainingSpec
    from atlasbench.store import Store
    from atlasbench.training.checkpoints import Checkpoints
    from atlasbench.training.devices import claim_device, why_no_cuda
    from atlasbench.training.loop import TrainingLoop
    from atlasbench_registry.discovery import load_method
    from atlasbench_registry.network import Network

    device = claim_device(1, gpu)
    if gpu and device == torch.device("cpu"):
        raise WorkError(why_no_cuda())
    method = load_method("unet")
    network = method(method.params_model().model_validate({"channels": 8}), tissue_task())
    assert isinstance(network, Network)
    examples, spec = [tissue_example(0)], TrainingSpec(steps=1, validations=1)
    with tempfile.TemporaryDirectory(prefix="atlasbench-doctor-") as folder:
        checkpoints = Checkpoints(Store(Path(folder)), "checkpoint/doctor")
        return TrainingLoop(network, examples, examples, spec, device, checkpoints).run()[
            "hardware"
        ]
