"""The plugin contract."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, get_type_hints

from pydantic import BaseModel, ConfigDict

from atlasbench_registry.probabilities import Probabilities
from atlasbench_registry.values import Case, Example, Labels, Task

Kind = Literal["fusion", "custom", "network", "external", "program", "ensemble"]


class Params(BaseModel):
    """Base of a method's parameters. A spec sets them under `params`; unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    prediction_only: ClassVar[frozenset[str]] = frozenset()
    """Parameters that training sees at their defaults, so that changing them retrains nothing."""
    relative_to_spec: ClassVar[frozenset[str]] = frozenset()
    """Parameters that are paths, which a spec gives relative to its own folder."""


@dataclass(frozen=True)
class Needs:
    """What the platform must supply. Without `atlas_images`, only atlas labels are loaded.

    `examples` is for a fusion that learns from its own atlases. Its `fit` gets at most that many
    training cases, each read when it is asked for, and no validation cases. Each has the atlases
    of the other subjects, which may be fewer than a test case has.
    """

    atlases: Literal["affine", "deformable"] | None = None
    atlas_images: bool = True
    ontology: bool = False
    examples: int | None = None


class Method(ABC):
    """A way to segment a scan.

    Set `name` and write `predict`. Everything else is optional:

    - `params: MyParams`, an annotation, names the model of the method's parameters;
    - `needs` asks for atlases or an ontology, and `source` cites the method;
    - `trained_elsewhere` marks a method that learnt from scans which the benchmark did not choose;
    - `takes_contrasts` asks for a case's further contrasts, where the dataset has any;
    - `timeout_minutes` is how long one scan or one training step may take before it counts as hung;
    - `skip_reason` says that the method does not apply to a task;
    - `fit`, `save` and `load` make a method that learns in its own way;
    - `state_version` and `upgrade_state` keep old models usable when what `save` writes changes;
    - what `predict` puts in `self.notes`, as values that JSON can hold, is recorded for the case.

    A method that knows how sure it is subclasses `Probabilistic` instead, a neural network
    `atlasbench_registry.network.Network`, and one that supplies another tool's files `External`.
    """

    name: ClassVar[str]
    source: ClassVar[str] = ""
    needs: ClassVar[Needs] = Needs()
    trained_elsewhere: ClassVar[bool] = False
    takes_contrasts: ClassVar[bool] = False
    timeout_minutes: ClassVar[float] = 120
    state_version: ClassVar[int] = 1
    params: Params

    def __init__(self, params: Params, task: Task) -> None:
        self.params = params
        self.task = task
        self.notes: dict[str, object] = {}

    @abstractmethod
    def predict(self, case: Case) -> Labels:
        """Return the (x, y, z) classes of `case.image`."""

    def skip_reason(self) -> str | None:
        """Say why the method does not apply to `self.task`. That is not a failure."""
        if self.needs.ontology and self.task.ontology is None:
            return "it needs an ontology, and the dataset has none (set dataset.ontology)"
        return None

    def fit(self, training: Sequence[Example], validation: Sequence[Example]) -> None:
        """Learn from `training`. Make any choice between models on `validation`."""
        raise NotImplementedError(f"{self.name} has nothing to fit")

    def save(self, folder: Path) -> None:
        """Write what was learnt into an empty folder."""
        raise NotImplementedError(f"{self.name} defines fit, so it must define save and load")

    def load(self, folder: Path) -> None:
        """Read what `save` wrote. The folder is gone afterwards."""
        raise NotImplementedError(f"{self.name} defines fit, so it must define save and load")

    @classmethod
    def upgrade_state(cls, folder: Path, params: dict[str, Any], version: int) -> dict[str, Any]:
        """Bring a model that was saved under an older `state_version` up to the present one.

        Rewrite the files in `folder`, which is a copy, and return the model's parameters.
        """
        raise NotImplementedError(
            f"its state has version {version}, and it defines no upgrade_state to convert that to "
            f"{cls.state_version}"
        )

    @classmethod
    def kind(cls) -> Kind:
        """`fusion` learns nothing, `custom` has its own `fit`, the platform trains a `network`."""
        return "fusion" if cls.fit is Method.fit else "custom"

    @classmethod
    def params_model(cls) -> type[Params]:
        """The class that the `params` annotation names."""
        model: type[Params] = get_type_hints(cls)["params"]
        return model


class Probabilistic(Method):
    """A method that also says how sure it is. Write `predict_probabilities`, and no `predict`.

    A subclass that overrides `predict` gives labels alone: they may no longer be the likeliest.
    """

    @abstractmethod
    def predict_probabilities(self, case: Case) -> Probabilities:
        """Return the classes of `case.image`, with the probabilities of the likeliest."""

    def predict(self, case: Case) -> Labels:
        return self.predict_probabilities(case).labels


class External(Method):
    """A method whose label maps another tool has written. Set `name` and write `label_maps`.

    The platform checks the files, brings them onto their scans' grids and scores them.
    """

    trained_elsewhere = True

    @abstractmethod
    def label_maps(self, cases: Sequence[str]) -> Mapping[str, Path]:
        """Return the file of each of the test `cases` that has one."""

    def label_ids(self) -> Mapping[int, int]:
        """Map the tool's label ids to the dataset's. If any is given, the rest are background."""
        return {}

    def predict(self, case: Case) -> Labels:
        raise NotImplementedError(f"{self.name} has label maps of its run's test cases only")

    @classmethod
    def kind(cls) -> Kind:
        return "external"
