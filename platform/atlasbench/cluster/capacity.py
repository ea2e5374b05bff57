"""What a cluster has, and whether a request fits into it."""

from collections.abc import Iterable
from dataclasses import dataclass

from atlasbench.errors import InputError
from atlasbench.spec.keys import TrainingSpec

# Convolutions gain little from more threads, and the rest of a large node can do other work.
_MOST_CPUS_A_WORKER = 8
_NODES_OF_AN_UNLIMITED_GROUP = 100


@dataclass(frozen=True)
class Node:
    cpus: int
    gpus: int = 0


@dataclass(frozen=True)
class Placement:
    """The resources that one task or training reserves.

    `cpus` and `gpu` are for each of the `workers`.
    """

    workers: int
    cpus: int
    gpu: bool


@dataclass(frozen=True)
class Capacity:
    nodes: tuple[Node, ...]

    @property
    def cpus(self) -> int:
        return sum(node.cpus for node in self.nodes)

    @property
    def gpus(self) -> int:
        return sum(node.gpus for node in self.nodes)

    def after(self, placements: Iterable[Placement]) -> "Capacity | None":
        """What the placements leave, or None if they do not fit."""
        nodes = sorted(self.nodes, key=lambda node: node.gpus)
        for placement in sorted(placements, key=lambda each: (not each.gpu, -each.cpus)):
            unplaced = placement.workers
            for index, node in enumerate(nodes):
                room = min(node.cpus // placement.cpus, node.gpus if placement.gpu else unplaced)
                taken = min(unplaced, room)
                nodes[index] = Node(
                    node.cpus - taken * placement.cpus, node.gpus - taken * placement.gpu
                )
                unplaced -= taken
            if unplaced:
                return None
        return Capacity(tuple(nodes))

    def holds(self, placement: Placement, times: int = 1) -> bool:
        return self.after([placement] * times) is not None

    def most_cpus_a_task(self, gpu: bool) -> int:
        if gpu:
            shares = (-(-node.cpus // node.gpus) for node in self.nodes if node.gpus)
            return max(shares, default=0)
        return max((node.cpus for node in self.nodes), default=0)

    def place(self, training: TrainingSpec) -> Placement:
        """Beside GPUs, one share of a node's CPUs is left for registration."""
        gpu = training.device == "gpu" or (training.device == "auto" and self.gpus > 0)
        shares = [node.cpus // (node.gpus + 1) for node in self.nodes if node.gpus and gpu]
        most = max(1, min([_MOST_CPUS_A_WORKER, *shares]))
        for cpus in [training.cpus] if training.cpus else range(most, 0, -1):
            if self.holds(placement := Placement(training.workers, cpus, gpu)):
                return placement
        workers, each = training.workers, training.cpus or 1
        raise InputError(
            f"training asks for {workers * gpu} GPUs and {workers * each} CPUs, as {workers} "
            f"workers with {each} CPUs each, and the cluster has {self}. "
            "Change training.workers, training.device or training.cpus."
        )

    def __str__(self) -> str:
        return (
            f"{self.gpus} GPUs and {self.cpus} CPUs, "
            f"with at most {self.most_cpus_a_task(gpu=False)} CPUs on one node"
        )


def present_capacity() -> Capacity:
    import ray

    resources = (node["Resources"] for node in ray.nodes() if node["Alive"])
    return Capacity(tuple(Node(int(r.get("CPU", 0)), int(r.get("GPU", 0))) for r in resources))


def potential_capacity(present: Capacity) -> Capacity:
    """What the autoscaler may grow the cluster to. Only Ray's autoscaler v2 publishes that."""
    from ray._private.state import state

    config = state.get_cluster_config()
    nodes = [
        Node(int(group.resources.get("CPU", 0)), int(group.resources.get("GPU", 0)))
        for group in (config.node_group_configs if config else ())
        for _ in range(_NODES_OF_AN_UNLIMITED_GROUP if group.max_count < 0 else group.max_count)
    ]
    grown = Capacity(tuple(nodes))
    return grown if grown.cpus > present.cpus or grown.gpus > present.gpus else present
