"""What a back end is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from atlasbench.backends.atlases import AtlasPool
from atlasbench.backends.preparation import Preparation
from atlasbench.backends.targets import Targets
from atlasbench.data.cases import Scan
from atlasbench.errors import WorkError
from atlasbench.plugins.calling import gives_probabilities
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.job import Job
from atlasbench.stages.runners import Runner
from atlasbench.stages.states import State
from atlasbench.stages.train import TrainingJob
from atlasbench.store import Store
from atlasbench_registry import Method, Params


@dataclass(frozen=True, kw_only=True)
class ModelParts:
    """What segmenting needs. `store` holds the entries that the other parts name.

    `label` is that of its entry. Each of an ensemble's `members` has a `weight`.
    """

    setup: MethodSetup
    store: Store
    preparation: Preparation = field(default_factory=Preparation)
    atlases: AtlasPool | None = None
    state: State | None = None
    may_use_gpu: bool = False
    label: str = ""
    members: Sequence["ModelParts"] = ()
    weight: float = 1


@dataclass(frozen=True)
class Material:
    """What a training learns from. Only a network gets `model_labelled` scans, or a `start`.

    That is the store key of another network's weights, and that one's class names.
    """

    training: Sequence[Scan]
    validation: Sequence[Scan]
    model_labelled: Sequence[Scan] = ()
    start: tuple[str, tuple[str, ...]] | None = None


@dataclass(frozen=True)
class Predictions:
    """The finished job that holds each case's label map, and why any other case has none."""

    jobs: Mapping[str, Job]
    failure: WorkError | None = None

    @classmethod
    def made(cls, title: str, jobs: Mapping[str, Job], runner: Runner) -> "Predictions":
        try:
            runner.run(title, jobs.values())
        except WorkError as error:
            return cls({c: job for c, job in jobs.items() if runner.store.has(job.key)}, error)
        return cls(jobs)


class Backend(ABC):
    """How one kind of method, with its parameters, is trained and run."""

    prepares: ClassVar[bool] = False
    """Whether the method gets prepared scans, and not their files."""

    def __init__(
        self, method: type[Method], params: Params, members: Sequence["Backend"] = ()
    ) -> None:
        self.method, self.params, self.members = method, params, members

    @abstractmethod
    def predict(self, model: ModelParts, scans: Targets, runner: Runner) -> Predictions: ...

    def training(
        self, model: ModelParts, material: Material, spec: TrainingSpec, runner: Runner
    ) -> TrainingJob:
        """The job that learns from the material, ready to be run."""
        raise NotImplementedError(f"{self.method.name} learns nothing")

    def prepare(self, model: ModelParts, scans: Targets, runner: Runner) -> object:
        """Do beforehand whatever training on these scans, or segmenting them, starts with."""
        return None

    def require_usable(self, model: ModelParts, *, trust: bool) -> None:
        """Raise `InputError` if a loaded model cannot, or may not, run on this machine."""
        return None

    def why_absent(self, setup: MethodSetup) -> str:
        """What this machine lacks to run the method. Empty if nothing."""
        return ""

    @property
    def usual_steps_on_a_gpu(self) -> int | None:
        """The budget that the method's authors give it, if it needs a GPU for that."""
        return None

    def has_gpu_here(self) -> bool:
        """Whether the method would use a GPU of this machine."""
        return False

    def settled(self, training: TrainingSpec, source: str) -> TrainingSpec:
        """The training's settings, fitted to what the method can do."""
        return training

    def file_hashes(self) -> dict[str, str]:
        """A hash of what each path among the parameters holds, such as pretrained weights."""
        return {}

    @property
    def segments(self) -> bool:
        """Whether it can segment any scan. If not, it has no cost, no stress test and no export."""
        return True

    @property
    def gives_probabilities(self) -> bool:
        return gives_probabilities(self.method)

    @property
    def learns(self) -> bool:
        """Whether it is fitted on training cases, and so has a state."""
        return False

    @property
    def takes_a_budget(self) -> bool:
        """Whether its training gets the budget and the resources that `training` asks for."""
        return self.learns

    @property
    def takes_a_seed(self) -> bool:
        """Whether the platform's seed can change its results, so that repeats make sense."""
        return True

    @property
    def knows_every_label(self) -> bool:
        """Whether it may also predict labels that no training case has."""
        return False

    @property
    def trained_elsewhere(self) -> bool:
        return self.method.trained_elsewhere

    @property
    def runs_a_program(self) -> bool:
        return False
