"""How much memory the GPUs have, which Ray does not say."""

from contextlib import suppress

_SECONDS_TO_ANSWER = 30


def smallest_gpu_here() -> int:
    """In bytes, or 0 if the driver does not answer. It takes none of a GPU's memory to ask."""
    from ray._private.thirdparty import pynvml

    with suppress(pynvml.NVMLError):
        pynvml.nvmlInit()
        gpus = map(pynvml.nvmlDeviceGetHandleByIndex, range(pynvml.nvmlDeviceGetCount()))
        return min((int(pynvml.nvmlDeviceGetMemoryInfo(gpu).total) for gpu in gpus), default=0)
    return 0


def smallest_gpu_of_each_node() -> list[int]:
    """For each node with GPUs in the cluster that this process has joined. It reserves nothing."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    look, found = ray.remote(num_cpus=0, max_retries=0)(smallest_gpu_here), []
    nodes = (node for node in ray.nodes() if node["Alive"] and node["Resources"].get("GPU"))
    places = (NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes)
    for answer in [look.options(scheduling_strategy=there).remote() for there in places]:
        found.append(0)
        with suppress(ray.exceptions.RayError):
            found[-1] = ray.get(answer, timeout=_SECONDS_TO_ANSWER)
    return found
