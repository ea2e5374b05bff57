"""Fits a method that learns."""

from abc import abstractmethod
from dataclasses import dataclass

from atlasbench.errors import WorkError
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.atlases.recent_scans import forget_recent_scans
from atlasbench.stages.inputs import ExampleInput, Recipe, StoredExamples, as_key
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.states import pack_model
from atlasbench.store import Entry


class TrainingJob(Job):
    """A job that fits one method on one fold, and may keep a checkpoint meanwhile."""

    stage = "train"
    recipe: Recipe
    spec: TrainingSpec

    @property
    @abstractmethod
    def is_placed_whole(self) -> bool:
        """Whether it gets the resources of its `spec` and is followed, unlike a plain task."""

    @property
    def uses_gpu(self) -> bool:
        return self.is_placed_whole and self.spec.device != "cpu"

    @property
    def expected_memory(self) -> int:
        return self.recipe.expected_memory

    @property
    def checkpoint_key(self) -> str:
        return self.key.replace(self.stage, "checkpoint")

    def perform(self, worker: Worker) -> None:
        forget_recent_scans()
        super().perform(worker)
        if worker.rank == 0:
            worker.store.remove(self.checkpoint_key)

    def __str__(self) -> str:
        return f"training {self.recipe.method.name}"


@dataclass(frozen=True)
class Train(TrainingJob):
    """Fits a network or a custom method on prepared scans."""

    recipe: Recipe
    training: tuple[ExampleInput, ...]
    validation: tuple[ExampleInput, ...]
    spec: TrainingSpec

    @property
    def is_network(self) -> bool:
        return self.recipe.method.kind() == "network"

    @property
    def is_placed_whole(self) -> bool:
        return self.is_network

    def inputs(self) -> object:
        examples = [[as_key(each) for each in part] for part in (self.training, self.validation)]
        return self.recipe.description(), examples, self.is_network and self.spec.model_dump()

    def compute(self, worker: Worker) -> Entry:
        method = self.recipe.instantiate()
        training, validation = (
            StoredExamples(self.recipe, worker.store, part)
            for part in (self.training, self.validation)
        )
        if not self.is_network:
            method.fit(list(training), list(validation))
            return pack_model(method)

        from atlasbench.training.checkpoints import Checkpoints
        from atlasbench.training.devices import claim_device, why_no_cuda
        from atlasbench.training.loop import TrainingLoop
        from atlasbench_registry.network import Network

        assert isinstance(method, Network)
        checkpoints = Checkpoints(worker.store, self.checkpoint_key, worker.channel, worker.report)
        device = claim_device(worker.cpus, worker.gpu)
        if device.type == "cpu" and self.spec.device == "gpu":
            raise WorkError(f"training.device is gpu, but {why_no_cuda()}.")
        loop = TrainingLoop(method, training, validation, self.spec, device, checkpoints)
        loop.lacks_cuda = worker.gpu and device.type == "cpu"
        facts = loop.run(training.without_atlases())
        model = pack_model(method)
        return Entry(model.arrays, {**model.facts, **facts})
