"""Everything about a fold's method but its arrays: the `model.json` of a run and of an export."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, StringConstraints

from atlasbench.backends.atlases import AtlasWarps
from atlasbench.backends.preparation import FittedPreparation, Preparation
from atlasbench.benchmark.fold_scans import FoldScans
from atlasbench.benchmark.plan import Plan
from atlasbench.data.cases import Scan
from atlasbench.data.new_scans import last_word
from atlasbench.data.splits import Fold
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.doubts import UsualVolumes
from atlasbench.spec.keys import AtlasSpec, PrepareSpec, TrainingRecipe
from atlasbench.stages.runners import RunJobs
from atlasbench.store import Store
from atlasbench_registry import Task

# Format 2 adds `recipe` and `atlases.mirror`, and 3 contrasts, programs and `match_stripping`.
# A model is written in the lowest that holds it. Version 0.1.0 reads 1, and skips other new keys.
MODEL_FORMAT = 3

Key = Annotated[str, StringConstraints(pattern=r"^\w+/\w+$")]


class ReferenceData(BaseModel):
    """What a new scan needs from the training side, as store keys. `order` names the atlases."""

    histogram: Key | None = None
    template: Key | None = None
    region: Key | None = None
    atlas_images: dict[str, Key] = {}
    atlas_labels: dict[str, Key] = {}
    order: list[str] = []
    typical: Key | None = None

    @property
    def fitted(self) -> FittedPreparation:
        return FittedPreparation(self.histogram, self.template, self.region)

    def entries(self) -> list[str]:
        atlases = (*self.atlas_images.values(), *self.atlas_labels.values(), self.typical)
        return list(dict.fromkeys(filter(None, (*asdict(self.fitted).values(), *atlases))))

    def images(self, cases: Iterable[str]) -> dict[str, str]:
        return {case: self.atlas_images[case] for case in cases}

    def labels(self, cases: Iterable[str]) -> dict[str, str]:
        return {case: self.atlas_labels[case] for case in cases}


class Description(BaseModel):
    """A fold's method and its preparation, as `model.json` holds them.

    `ids[c]` is the label id of class `c`. `masked` says that the dataset came with masks.
    `examples` are the prepared training scans of which an export makes its typical scan.
    `endings` tell the files of further contrasts from those of the first image.
    """

    format: int = 1
    method: str
    source_hash: str
    params: dict[str, Any]
    task: Task
    ids: tuple[int, ...]
    prepare: PrepareSpec
    atlases: AtlasSpec | None = None
    masked: bool = False
    recipe: TrainingRecipe = "own"
    recipe_version: int = 0
    supplies: ReferenceData | None = None
    examples: list[Key] = []
    volumes: UsualVolumes | None = None
    endings: dict[str, str] = {}


def describe_method(
    plan: Plan, configured: ConfiguredMethod, fold: Fold, store: Store, run: RunJobs
) -> Description:
    """Describe a fold's method. The reference data exists once `run` has done its jobs."""
    alone = plan.scans(configured, fold)
    is_program = configured.method.kind() == "program"
    if is_program:
        # It gets each scan as it is.
        plan = replace(plan, spec=plan.spec.model_copy(update={"prepare": PrepareSpec()}))
    scans = Preparation(plan, alone, run)
    supplies = ReferenceData(**asdict(scans.fitted))
    if configured.method.needs.atlases:
        sets = AtlasWarps(
            configured.atlases, plan.spec.seed, plan.atlas_order(fold), scans, store, run
        )
        supplies.order = list(dict.fromkeys((*sets.order[: sets.considered], *sets.typical)))
        supplies.atlas_images = scans.images(supplies.order)
        supplies.atlas_labels = scans.labels(supplies.order)
    is_plain = configured.training.recipe == "own" and not configured.atlases.mirror
    recipe = plan.recipe(configured, fold, scans.fitted.shape(store))
    is_newest = is_program or recipe.task.contrasts or not plan.spec.prepare.match_stripping
    return Description(
        **recipe.description(),
        format=MODEL_FORMAT if is_newest else 1 if is_plain else 2,
        prepare=plan.spec.prepare,
        atlases=configured.atlases if configured.method.needs.atlases else None,
        masked=any(scan.mask for scan in plan.dataset.scans.values()),
        supplies=supplies,
        examples=[job.key for job in alone.examples if not is_program],
        volumes=usual_volumes(alone, recipe.ids),
        endings=_endings([alone.scans[case] for case in alone.training], recipe.task.contrasts),
    )


def _endings(scans: list[Scan], contrasts: tuple[str, ...]) -> dict[str, str]:
    """The last word of each kind of file's name, where all have the same."""
    files = {name: [scan.contrasts[name] for scan in scans] for name in contrasts}
    files = files and {"": [scan.image for scan in scans]} | files
    words = {name: {last_word(file.path) for file in own} for name, own in files.items()}
    return {name: min(own) if len(own) == 1 else "" for name, own in words.items()}


def usual_volumes(scans: FoldScans, ids: tuple[int, ...]) -> UsualVolumes | None:
    """None for a job that version 0.1.0 submitted, which has no sizes."""
    files = [scans.scans[case].label for case in scans.training]
    if any(len(file.sizes) != len(file.ids) for file in files):
        return None
    rows = [
        [sizes.get(label, 0) * math.prod(file.grid.spacing) for label in ids[1:]]
        for file in files
        for sizes in [dict(zip(file.ids, file.sizes, strict=True))]
    ]
    return UsualVolumes.of(np.array(rows))
