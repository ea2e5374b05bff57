"""What a cluster has, and what a task or a training should ask of it. Ray does the placing."""

from dataclasses import dataclass
from typing import NamedTuple

from atlasbench.errors import InputError
from atlasbench.spec.keys import TrainingSpec

# Convolutions gain little from more threads, and the rest of a large node can do other work.
_MOST_CPUS_A_WORKER = 8
# A request for more would wait for a whole node to drain.
_MOST_CPUS_A_TASK = 4
# The rest of a node's memory may be held by the trials of searches, which wait for tasks.
MOST_MEMORY_SHARE = 0.7
# Ray reuses a worker only for tasks that ask for equal amounts.
_MEMORY_STEP = 2**28


@dataclass(frozen=True)
class Node:
    cpus: int
    gpus: int = 0
    memory: int = 0


@dataclass(frozen=True)
class Placement:
    """The resources that one task or training asks for.

    `cpus`, the share of a `gpu` and the bytes of `memory` are for each of the `workers`.
    """

    workers: int
    cpus: int
    gpu: float
    memory: int = 0

    def __str__(self) -> str:
        return (
            f"{self.workers * self.gpu:g} GPUs and {self.workers * self.cpus} CPUs, as "
            f"{self.workers} workers with {self.cpus} CPUs each"
        )


class Room(NamedTuple):
    """A count over the whole cluster, whatever its nodes."""

    cpus: int
    gpus: float

    def plus(self, placement: Placement, times: int = 1) -> "Room":
        workers = times * placement.workers
        return Room(self.cpus + workers * placement.cpus, self.gpus + workers * placement.gpu)

    def minus(self, placement: Placement) -> "Room":
        return self.plus(placement, -1)


@dataclass(frozen=True)
class Capacity:
    """The nodes that are up, and the version of the `autoscaler` that may add others, if any."""

    nodes: tuple[Node, ...]
    autoscaler: int | None = None

    @property
    def may_grow(self) -> bool:
        return self.autoscaler is not None

    @property
    def cpus(self) -> int:
        return sum(node.cpus for node in self.nodes)

    @property
    def gpus(self) -> int:
        return sum(node.gpus for node in self.nodes)

    @property
    def most_cpus_a_task(self) -> int:
        return min([_MOST_CPUS_A_TASK, *(node.cpus for node in self.nodes if node.cpus)])

    def room_for(self, placement: Placement) -> int:
        """How many such workers the idle cluster could run at once."""
        cpus, gpu, memory = placement.cpus, placement.gpu, placement.memory
        return sum(
            min(node.cpus // cpus, node.gpus * int(1 / gpu) if gpu else node.cpus)
            for node in self.nodes
            if node.memory >= memory
        )

    def holds(self, placement: Placement) -> bool:
        return self.room_for(placement) >= placement.workers

    def with_memory(self, placement: Placement, memory: int) -> Placement:
        """With that much memory a worker, or else with the most that leaves it a place."""
        workers, cpus, gpu = placement.workers, placement.cpus, placement.gpu
        offers = [
            int(MOST_MEMORY_SHARE * node.memory / min(workers, room))
            for node in self.nodes
            if (room := Capacity((node,)).room_for(Placement(1, cpus, gpu)))
        ]
        most = (max if workers == 1 else min)(offers, default=0)
        return Placement(workers, cpus, gpu, min(-(-memory // _MEMORY_STEP) * _MEMORY_STEP, most))

    def place(self, training: TrainingSpec) -> Placement:
        """Beside GPUs, one share of a node's CPUs is left for registration."""
        on_gpu = training.device == "gpu" or (training.device == "auto" and self.gpus > 0)
        gpu, a_gpu = training.gpu_share * on_gpu, int(1 / training.gpu_share)
        shares = [node.cpus // (node.gpus * a_gpu + 1) for node in self.nodes if node.gpus and gpu]
        most = max(1, min([_MOST_CPUS_A_WORKER, *shares]))
        counts = [training.cpus] if training.cpus else range(most, 0, -1)
        choices = [Placement(training.workers, cpus, gpu) for cpus in counts]
        fitting = [each for each in choices if self.holds(each)]
        if self.may_grow:
            fitting += [each for each in choices if self.room_for(each)]
        if not fitting:
            raise self.refusal(choices[-1])
        return fitting[0]

    def refusal(self, placement: Placement) -> InputError:
        limit = ", and its autoscaler can add no node for that" if self.may_grow else ""
        return InputError(
            f"training asks for {placement}, and the cluster has {self}{limit}. "
            "Change training.workers, training.device or training.cpus."
        )

    def __str__(self) -> str:
        most = max((node.cpus for node in self.nodes), default=0)
        return f"{self.gpus} GPUs and {self.cpus} CPUs, with at most {most} CPUs on one node"
