"""Fits a method that learns."""

from abc import abstractmethod
from dataclasses import asdict, dataclass, replace
from functools import partial

from atlasbench.errors import WorkError
from atlasbench.plugins.time_limits import time_limit
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.atlases.recent_scans import forget_recent_scans
from atlasbench.stages.inputs import ExampleInput, MethodSetup, StoredExamples
from atlasbench.stages.job import Job, Worker
from atlasbench.stages.states import pack_state
from atlasbench.store import Entry


class TrainingJob(Job):
    """A job that fits one method on one fold, and may keep a checkpoint meanwhile."""

    stage = "train"
    setup: MethodSetup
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
        return self.setup.expected_memory

    @property
    def checkpoint_key(self) -> str:
        return self.key.replace(self.stage, "checkpoint")

    def perform(self, worker: Worker) -> None:
        forget_recent_scans()
        super().perform(worker)
        if worker.rank == 0:
            worker.store.remove(self.checkpoint_key)

    def __str__(self) -> str:
        return f"training {self.setup.method.name}"


@dataclass(frozen=True)
class Train(TrainingJob):
    """Fits a network or a custom method on prepared scans.

    A network learns from `model_labelled` scans too at first. Its `start` is the store key of
    another's weights, and that one's class names.
    """

    setup: MethodSetup
    training: tuple[ExampleInput, ...]
    validation: tuple[ExampleInput, ...]
    spec: TrainingSpec
    model_labelled: tuple[ExampleInput, ...] = ()
    start: tuple[str, tuple[str, ...]] | None = None

    @property
    def is_network(self) -> bool:
        return self.setup.method.kind() == "network"

    @property
    def is_placed_whole(self) -> bool:
        return self.is_network

    def inputs(self) -> object:
        examples = [[asdict(each) for each in part] for part in (self.training, self.validation)]
        spec = self.spec.model_dump(exclude={"start_from", "unlabelled_share"})
        if self.model_labelled:
            spec["unlabelled"] = self.spec.unlabelled_share, [*map(asdict, self.model_labelled)]
        if self.start:
            spec["start"] = self.start
        return self.setup.identity(), examples, self.is_network and spec

    def compute(self, worker: Worker) -> Entry:
        method = self.setup.instantiate()
        training, validation = (
            StoredExamples(self.setup, worker.store, part)
            for part in (self.training, self.validation)
        )
        limit = partial(time_limit, method, may_exit=bool(worker.node))
        if not self.is_network:
            with limit(len(training) + len(validation)):
                method.fit(training if method.needs.examples else [*training], [*validation])
            return pack_state(method)

        from atlasbench.training.checkpoints import Checkpoints
        from atlasbench.training.devices import claim_device, why_no_cuda
        from atlasbench.training.loop import TrainingLoop
        from atlasbench.training.warm_start import start_from
        from atlasbench_registry.network import Network

        assert isinstance(method, Network)
        checkpoints = Checkpoints(worker.store, self.checkpoint_key, worker.channel, worker.report)
        device = claim_device(worker.cpus, worker.gpu)
        if device.type == "cpu" and self.spec.device == "gpu":
            raise WorkError(f"training.device is gpu, but {why_no_cuda()}.")
        loop = TrainingLoop(method, training, validation, self.spec, device, checkpoints)
        loop.time_limit = limit
        loop.lacks_cuda = worker.gpu and device.type == "cpu"
        all_examples, kept = replace(training, inputs=self.training + self.model_labelled), {}
        loop.first_examples = all_examples if self.model_labelled else ()
        if self.start:
            weights, names = self.start
            kept["kept"] = str(start_from(method, worker.store.get(weights).arrays, names))
        facts = loop.run(all_examples.without_atlases())
        model = pack_state(method)
        return Entry(model.arrays, {**model.facts, **facts, **kept})
