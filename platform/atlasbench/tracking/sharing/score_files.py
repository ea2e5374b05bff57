"""The file in which boards' scores travel between groups. It holds no scan, path or id."""

import gzip
import json
import zlib
from pathlib import Path
from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveInt,
    StringConstraints,
    model_validator,
)

from atlasbench.errors import InputError
from atlasbench.io.files import writing
from atlasbench.migrations import upgraded_scores
from atlasbench.spec.validation import validated

SCORES_FORMAT = 2
_MOST_BYTES = 2 * 10**9

SharedTag = Literal[
    "protocol",
    "synthetic",
    "trained_elsewhere",
    "recipe",
    "contrasts",
    "hardware",
    "budget",
    "members",
    "started_from",
    "model_labelled",
    "code",
]
_Text = Annotated[str, StringConstraints(max_length=2000)]
_Name = Annotated[str, StringConstraints(min_length=1, max_length=300)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Size = Annotated[float, Field(ge=0)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class SharedScores(_Part):
    """The columns of a run's table, with a row for each repeat, case and label."""

    repeat: list[Annotated[int, Field(ge=0, lt=10**4)]] = Field(min_length=1)
    fold: list[int]
    case: list[str]
    subject: list[str]
    label: list[int]
    label_name: list[str]
    dice: list[_Share]
    asd_mm: list[_Size]
    hd95_mm: list[_Size]
    nsd: list[_Share]
    truth_mm3: list[_Size]
    predicted_mm3: list[_Size]
    calibration_error: list[_Share | None]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len({len(column) for _, column in self}) > 1:
            raise ValueError("its columns differ in length")
        if self.table().duplicated(["repeat", "case", "label"]).any():
            raise ValueError("it scores a label twice")
        return self

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(dict(self)).astype({"calibration_error": float})


class SharedRun(_Part):
    """One method's row of a board. `costs` are metrics that its scores do not give.

    `labelled` has the subjects that it learnt from, and those that there are, if not all.
    """

    id: Annotated[str, StringConstraints(pattern=r"^\w{1,64}$")]
    dataset: _Name
    board: Annotated[str, StringConstraints(pattern=r"^b[0-9a-f]{9}$")]
    label: _Name
    runs: int = Field(ge=1)
    labelled: tuple[PositiveInt, PositiveInt] | None = None
    tags: dict[SharedTag, _Text]
    costs: dict[Annotated[str, StringConstraints(pattern=r"^[\w-]{1,60}(/[\w-]{1,60})?$")], float]
    scores: Annotated[SharedScores, BeforeValidator(upgraded_scores)]


class ScoreFile(_Part):
    format: int = SCORES_FORMAT
    runs: list[SharedRun]


def write_scores(path: Path, runs: list[SharedRun]) -> None:
    content = ScoreFile(runs=runs).model_dump_json().encode()
    with writing(path) as partial:
        partial.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def read_scores(path: Path) -> list[SharedRun]:
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if is_packed else path.open("rb") as file:
            content = json.loads(file.read(_MOST_BYTES))
        is_newer = content["format"] > SCORES_FORMAT
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a file of `atlasbench scores export`, or is damaged. Ask for it again."
        ) from error
    if is_newer:
        raise InputError(f"{path} is from a newer atlasbench. Upgrade to read it.")
    return validated(ScoreFile, content, path).runs
