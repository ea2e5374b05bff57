"""A model's `model.json`, in a run and in an exported file: everything but its arrays."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, PositiveFloat

from atlasbench.errors import InputError
from atlasbench.migrations import upgraded_model
from atlasbench.model.doubts import UsualVolumes
from atlasbench.model.lineage import Key, Lineage
from atlasbench.model.versions import Versions
from atlasbench.spec.keys import AtlasSpec, PrepareSpec, TrainingRecipe
from atlasbench_registry import Task

MODEL_FORMAT = 4
DESCRIPTION, STATE = "model.json", "state"


def member_folder(state: Path, number: int) -> Path:
    return state / f"member-{number}"


class ReferenceData(BaseModel):
    """What a new scan needs from the training side, as store keys. `order` names the atlases."""

    histogram: Key | None = None
    template: Key | None = None
    region: Key | None = None
    atlas_images: dict[str, Key] = {}
    atlas_labels: dict[str, Key] = {}
    order: list[str] = []
    typical: Key | None = None

    def renamed(self, rename: Callable[[str], str]) -> "ReferenceData":
        keys = {"atlas_images": self.atlas_images, "atlas_labels": self.atlas_labels}
        changes = {name: {rename(c): key for c, key in own.items()} for name, own in keys.items()}
        return self.model_copy(update={**changes, "order": [*map(rename, self.order)]})

    def entries(self) -> list[str]:
        atlases = (*self.atlas_images.values(), *self.atlas_labels.values())
        keys = self.histogram, self.template, self.region, *atlases, self.typical
        return list(dict.fromkeys(filter(None, keys)))


class Description(BaseModel):
    """A `FittedModel` as JSON. `shows` is None if only the typical scan can tell.

    `stored_state` is the store key of a state that was not written beside the description.
    Each of an ensemble's `members` has a `weight`, and its state in a folder of its own.
    """

    format: int = MODEL_FORMAT
    method: str
    versions: Versions
    state_version: int
    stored_state: Key | None = None
    params: dict[str, Any]
    task: Task
    ids: tuple[int, ...]
    recipe: TrainingRecipe
    prepare: PrepareSpec
    shows: str | None
    least_similarity: float | None = None
    atlases: AtlasSpec | None = None
    supplies: ReferenceData
    examples: list[Key] = []
    masked: bool = False
    volumes: UsualVolumes | None = None
    label_fit: float | None = None
    endings: dict[str, str] = {}
    lineage: Lineage = Lineage()
    label: str = ""
    members: list["Description"] = []
    weight: PositiveFloat = 1

    def entries(self) -> list[str]:
        """The store keys of its reference data, and of its members'."""
        keys = (
            key
            for part in (self, *self.members)
            for key in (*part.supplies.entries(), *part.lineage.anatomies)
        )
        return list(dict.fromkeys(keys))

    @classmethod
    def read(cls, text: bytes, source: object) -> "Description":
        """Of any format so far. One that is damaged raises `ValueError` or `KeyError`."""
        content = json.loads(text)
        if not isinstance(content, dict) or not isinstance(content["format"], int):
            raise ValueError("it has no format version")
        if content["format"] > MODEL_FORMAT:
            raise InputError(
                f"{source} has format {content['format']}, from a newer atlasbench. "
                "Upgrade to use it."
            )
        return cls.model_validate(upgraded_model(content))
