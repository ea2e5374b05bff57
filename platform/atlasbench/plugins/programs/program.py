"""What a method that is another program tells the platform."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from atlasbench_registry import Case, Labels, Method
from atlasbench_registry.method import Kind

DATASET = "Dataset001_Fold"


@dataclass(frozen=True)
class Workplace:
    """One call's own folder, and what it may use. `steps` or `minutes` is a training's budget."""

    folder: Path
    cpus: int
    gpu: bool
    steps: int | None = None
    minutes: float | None = None
    validations: int = 1

    @property
    def gpu_ids(self) -> str:
        """Ray's choice, which a container does not inherit. Outside Ray, the first."""
        return os.environ.get("CUDA_VISIBLE_DEVICES", "0") if self.gpu else ""

    @property
    def data(self) -> Path:
        """The training cases, in nnU-Net's layout."""
        return self.folder / "raw" / DATASET

    @property
    def model(self) -> Path:
        return self.folder / "model"

    @property
    def checkpoint(self) -> Path:
        """A file that is kept whenever it is replaced, and given back after an interruption."""
        return self.folder / "checkpoint"

    @property
    def progress(self) -> Path:
        """JSON with any of `done`, `curves`, `latest`, `steps`, `parameters` and `hardware`."""
        return self.folder / "progress.json"

    def image(self, number: int = 0, contrast: int = 0) -> Path:
        return self.folder / "images" / f"scan{number}_{contrast:04}.nii.gz"

    def output(self, number: int = 0) -> Path:
        return self.folder / "labels" / f"scan{number}.nii.gz"


@dataclass(frozen=True)
class Call:
    """A program with its arguments, its time limit and further environment variables."""

    arguments: list[str]
    minutes: float
    variables: Mapping[str, str] = field(default_factory=dict)


class Program(Method):
    """A method that another program trains and runs, on files of the scans as they were given."""

    takes_many_scans = False
    usual_steps_on_a_gpu: int | None = None

    @classmethod
    def kind(cls) -> Kind:
        return "program"

    @classmethod
    @abstractmethod
    def trains(cls, params: Any) -> bool: ...

    @classmethod
    def draws(cls, params: Any) -> bool:
        """Whether another seed could give another result."""
        return cls.trains(params)

    @abstractmethod
    def training(self, place: Workplace) -> Call: ...

    @abstractmethod
    def prediction(self, place: Workplace, scans: int) -> Call: ...

    @abstractmethod
    def identity(self, *, training: bool) -> object:
        """The parameters that decide what the call gives, as values that JSON can hold."""

    @abstractmethod
    def summary(self) -> str:
        """What it runs to segment a scan, for whoever must consent to that."""

    @abstractmethod
    def why_absent(self) -> str:
        """Why it cannot run on this machine. Empty if it can."""

    @classmethod
    def wants_gpu(cls, params: Any) -> bool:
        return True

    def memory(self) -> int | None:
        """The bytes to reserve until a call has been measured, if it knows them."""
        return None

    def result(self, place: Workplace, number: int) -> Path:
        return place.output(number)

    def label_ids(self) -> Mapping[int, int]:
        """From its label ids to the dataset's. Empty if it writes the ids that it learnt from."""
        return {}

    def predict(self, case: Case) -> Labels:
        raise NotImplementedError(f"{self.name} reads files, not prepared arrays")


def training_limit(place: Workplace) -> float:
    """In minutes: ample for the budget and whatever comes before it, or else a month."""
    return 2 * place.minutes + 120 if place.minutes else 30 * 24 * 60
