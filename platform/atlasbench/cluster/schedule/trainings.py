"""A running training. One worker is a plain Ray task, and several go through Ray Train."""

from concurrent import futures
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from atlasbench.cluster.schedule.capacity import Placement
from atlasbench.cluster.schedule.channel import RayChannel
from atlasbench.cluster.schedule.tasks import perform_training, with_resources
from atlasbench.stages.job import Worker
from atlasbench.stages.train import TrainingJob
from atlasbench.store import Store
from atlasbench.training.channel import Progress

_SECONDS_TO_STOP = 300
# A training leaves memory in its process that nothing gives back. A new process takes seconds.
_STEPS_WORTH_A_PROCESS = 100


class Training:
    """One attempt at a training, as the driver sees it. `progress` is None until it has started."""

    def __init__(self, job: TrainingJob, store: Store, placement: Placement) -> None:
        self.placement, self._channel = placement, RayChannel()
        self.progress: Progress | None = None
        worker = Worker(store, placement.cpus, placement.gpu > 0, channel=self._channel)
        self._reference: Any
        if placement.workers == 1:
            is_long = not job.spec.steps or job.spec.steps >= _STEPS_WORTH_A_PROCESS
            task = with_resources(perform_training, placement, ends_its_process=is_long)
            self._reference = task.remote(job, worker)
        else:
            # As bytes, so that the job is passed on to its workers without importing PyTorch.
            pickled = ray.cloudpickle.dumps((job, worker))
            lead = _lead_group.options(scheduling_strategy=_away_from_the_driver(job))
            self._reference = lead.remote(pickled, job.key, placement)
        self.finished: futures.Future[None] = self._reference.future()

    def look(self) -> Progress | None:
        self.progress = self._channel.latest()
        return self.progress

    def stop(self) -> None:
        self._channel.stop()
        self.withdraw()

    def wait(self) -> None:
        futures.wait([self.finished], _SECONDS_TO_STOP)

    def withdraw(self) -> None:
        """End it if it still waits for resources."""
        if not self.look():
            ray.cancel(self._reference, force=True)

    def close(self) -> None:
        self.look()
        self._channel.close()


def _away_from_the_driver(job: TrainingJob) -> Any:
    """Ray Train starts a controller beside its caller, and a head has no room for many."""
    own = ray.get_runtime_context().get_node_id()
    working = (
        node["NodeID"] for node in ray.nodes() if node["Alive"] and "CPU" in node["Resources"]
    )
    others = sorted(set(working) - {own}) or [own]
    return NodeAffinitySchedulingStrategy(others[hash(job.key) % len(others)], soft=True)


@ray.remote(num_cpus=0, max_calls=1, max_retries=0)
def _lead_group(pickled: bytes, name: str, placement: Placement) -> None:
    from atlasbench.cluster.schedule.trainer import train_group

    train_group(pickled, name, placement)
