"""Any program, as an entry of the board."""

import re
import shlex
import shutil
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from atlasbench.plugins.programs.program import Call, Program, Workplace, training_limit
from atlasbench_registry import Params

_Id = Annotated[int, Field(ge=0, lt=2**32)]
_ALWAYS = {"work", "cpus", "gpu", "seed"}
_NAMES = {
    "predict": _ALWAYS | {"image", "output", "model"},
    "train": _ALWAYS | {"data", "model", "checkpoint", "steps", "minutes"},
}
_PLACEHOLDER = re.compile(r"\{(" + "|".join(sorted(_NAMES["predict"] | _NAMES["train"])) + r")\}")


class CommandParams(Params):
    relative_to_spec = frozenset({"predict", "train"})

    predict: list[str] = Field(min_length=1)
    """The program and its arguments. It reads `{image}` and writes a label map to `{output}`."""
    train: list[str] | None = Field(None, min_length=1)
    """The same for training. It reads `{data}`, in nnU-Net's layout, and fills `{model}`."""
    ids: dict[_Id, _Id] = Field(default_factory=dict)
    """From the tool's label ids to the dataset's. If given, all others are background."""
    result: str | None = None
    """Where in `{work}` its label map is, if the program cannot be told to write `{output}`."""
    gpu: bool = False
    """Whether it gets a GPU, where there is one."""
    memory_gb: PositiveFloat | None = None
    """The memory to reserve for a call, until one has been measured."""
    timeout_minutes: PositiveFloat = 120
    """The time limit for one scan."""
    train_timeout_minutes: PositiveFloat | None = None
    """That for a training. Default: twice `training.minutes` plus two hours, or else 30 days."""

    @field_validator("predict", "train", mode="before")
    @classmethod
    def _as_arguments(cls, given: object) -> object:
        if isinstance(given, str):
            raise ValueError('no shell runs it, so write a list, such as [tool, -i, "{image}"]')
        return [*map(_as_argument, given)] if isinstance(given, list) else given

    @model_validator(mode="after")
    def _has_its_placeholders(self) -> Self:
        for key, known in _NAMES.items():
            if wrong := placeholders(getattr(self, key)) - known:
                raise ValueError(f"{key} cannot use {{{min(wrong)}}}")
        used = placeholders(self.predict)
        if not used & {"image", "work"} or not (used & {"output", "work"} or self.result):
            raise ValueError("predict needs {image} and {output} among its arguments")
        if "model" in used and not self.train:
            raise ValueError("predict uses {model}, which needs train")
        if self.train and not placeholders(self.train) & {"model", "work"}:
            raise ValueError("train needs {data} and {model} among its arguments")
        if self.result and (PurePath(self.result).anchor or ".." in PurePath(self.result).parts):
            raise ValueError("result must be a path inside {work}, such as subject/mri/aseg.mgz")
        return self


class Command(Program):
    """Runs any program, such as FreeSurfer's SynthSeg or a container, with no shell."""

    name = "command"
    params: CommandParams

    @classmethod
    def trains(cls, params: CommandParams) -> bool:
        return params.train is not None

    @classmethod
    def draws(cls, params: CommandParams) -> bool:
        return cls.trains(params) or "seed" in placeholders(params.predict)

    def training(self, place: Workplace) -> Call:
        limit = self.params.train_timeout_minutes or training_limit(place)
        return Call(self._filled(self.params.train or [], place), limit)

    def prediction(self, place: Workplace, scans: int) -> Call:
        return Call(self._filled(self.params.predict, place), self.params.timeout_minutes)

    def identity(self, *, training: bool) -> object:
        params = self.params
        return (params.train if training else [params.predict, params.result]), params.gpu

    def summary(self) -> str:
        return shlex.join(self.params.predict)

    def why_absent(self) -> str:
        programs = (
            arguments[0] for arguments in (self.params.train, self.params.predict) if arguments
        )
        absent = (name for name in programs if not (placeholders([name]) or shutil.which(name)))
        return next(
            (f"'{name}' is neither on the PATH nor an executable file" for name in absent), ""
        )

    @classmethod
    def wants_gpu(cls, params: CommandParams) -> bool:
        return params.gpu

    def memory(self) -> int | None:
        return int(self.params.memory_gb * 10**9) if self.params.memory_gb else None

    def result(self, place: Workplace, number: int) -> Path:
        return place.folder / self.params.result if self.params.result else place.output(number)

    def label_ids(self) -> Mapping[int, int]:
        return self.params.ids

    def _filled(self, arguments: list[str], place: Workplace) -> list[str]:
        values = {"work": place.folder, "image": place.image(), "output": place.output()}
        values |= {"data": place.data, "model": place.model, "checkpoint": place.checkpoint}
        numbers = {"cpus": place.cpus, "gpu": place.gpu_ids, "seed": self.task.seed}

        def value(found: re.Match[str]) -> str:
            own = {**values, **numbers, "steps": place.steps, "minutes": place.minutes}[found[1]]
            if own is None:
                raise ValueError(f"params.train uses {found[0]}, so set training.{found[1]}")
            return f"{own:g}" if isinstance(own, float) else str(own)

        return [_PLACEHOLDER.sub(value, argument) for argument in arguments]


def placeholders(arguments: list[str] | None) -> set[str]:
    return {name for argument in arguments or () for name in _PLACEHOLDER.findall(argument)}


def _as_argument(given: object) -> object:
    """YAML reads an unquoted `{image}` as a mapping, and `4` as a number."""
    if isinstance(given, dict) and [*given.values()] == [None]:
        return f"{{{next(iter(given))}}}"
    return str(given) if type(given) in (int, float) or isinstance(given, PurePath) else given
