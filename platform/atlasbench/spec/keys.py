"""Every key of a spec. `docs/specs.md` explains them."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    StringConstraints,
    field_validator,
    model_validator,
)

from atlasbench.io.limits import MOST_LABELS, MOST_ROWS

ENSEMBLE = "ensemble"
# In place of a method's name, it stands for every method that is not listed.
ALL = "all"

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]
LabelId = Annotated[int, Field(ge=0, lt=2**32)]
BoxSide = Annotated[int, Field(ge=8, le=400)]
Pattern = Annotated[str, StringConstraints(pattern=r"\{id\}", max_length=500)]
TrainingRecipe = Literal["own", "whole-brain"]
Stress = Literal["noise", "bias-field", "thick-slices", "motion", "contrast", "rotation"]
Registration = Literal[
    "fast",
    "fast-affine",
    "cross-contrast",
    "cross-contrast-affine",
    "demons",
    "ants-syn",
    "ants-affine",
]


def _as_names(given: object) -> object:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


Names = Annotated[list[Name], BeforeValidator(_as_names)]
Stresses = Annotated[list[Stress], BeforeValidator(_as_names)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class PhantomSpec(Section):
    cases: int = Field(20, ge=3, le=MOST_ROWS)
    size: int = Field(40, ge=16, le=256)
    seed: Seed = 0


class OntologySpec(Section):
    path: Path | None = None
    tree: dict[Any, Any] | None = None
    levels: list[Name] | None = Field(None, min_length=1)
    mricloud: Literal["I", "II"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        forms = [self.tree, self.levels, self.mricloud]
        if (self.path is None) == (self.tree is None) or sum(f is not None for f in forms) > 1:
            raise ValueError("give a tree, or a path with at most one of levels and mricloud")
        return self


class DatasetSpec(Section):
    path: Path | None = None
    phantom: PhantomSpec | None = None
    name: Name | None = None
    images: Pattern | None = None
    label_maps: Pattern | None = None
    masks: Pattern | None = None
    mask_folder: Path | None = None
    contrasts: Names | None = None
    use_description: bool = True
    label_table: Path | None = None
    labels: dict[NonNegativeInt, Name] | None = Field(None, max_length=MOST_LABELS)
    merge: dict[LabelId, list[LabelId]] = {}
    ignore: list[LabelId] = []
    drop_specks: bool = False
    ontology: OntologySpec | None = None
    subjects: Literal["auto", "as-given", "consecutive-pairs"] = "auto"
    synthetic: bool = False
    unlabelled: Literal["rest"] | Annotated[list[Path], Field(min_length=1)] | None = None

    @field_validator("labels", mode="before")
    @classmethod
    def _from_bare_ids(cls, given: object) -> object:
        return {str(label): str(label) for label in given} if isinstance(given, list) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and self.phantom:
            raise ValueError("give path or phantom, not both")
        if bool(self.images) != bool(self.label_maps) or (self.masks and not self.images):
            raise ValueError("patterns need both images and label_maps")
        return self

    @field_validator("merge")
    @classmethod
    def _one_destination(cls, merge: dict[int, list[int]]) -> dict[int, list[int]]:
        listed = [old for olds in merge.values() for old in set(olds)]
        if twice := [old for old, times in Counter(listed).items() if times > 1]:
            raise ValueError(f"label {twice[0]} is merged into two labels")
        return merge


class OtherSiteSpec(DatasetSpec):
    """An entry of `test_on`. `ids` send its labels to ours, and `predicted_ids` merge ours."""

    ids: dict[LabelId, LabelId | Name] = {}
    predicted_ids: dict[LabelId, LabelId | Name] = {}

    @field_validator("ids", "predicted_ids", mode="before")
    @classmethod
    def _from_short_forms(cls, given: object) -> object:
        """`100-104` stands for five ids and `100-104/2` for three. `{new: [old]}` is taken too."""
        if not isinstance(given, dict):
            return given
        changes: dict[object, object] = {}
        for key, value in given.items():
            olds, new = (value, key) if isinstance(value, list) else ([key], value)
            for old in (label for each in olds for label in _ids_of(each)):
                if changes.setdefault(old, _as_number(new)) != _as_number(new):
                    raise ValueError(f"label {old} is sent to two labels")
        return changes

    @model_validator(mode="after")
    def _only_tests(self) -> Self:
        if not (self.path or self.phantom):
            raise ValueError("give its path")
        if self.unlabelled:
            raise ValueError("nothing learns from it, so unlabelled belongs under dataset")
        return self


def _as_number(given: object) -> object:
    return int(given) if isinstance(given, str) and given.isdecimal() else given


def _ids_of(given: object) -> Sequence[object]:
    if not (ends := re.fullmatch(r"(\d+) ?[-–] ?(\d+)(?:/([1-9]\d*))?", str(given))):
        return [_as_number(given)]
    if not 0 < len(ids := range(int(ends[1]), int(ends[2]) + 1, int(ends[3] or 1))) <= 10**5:
        raise ValueError(f"{given} is no range of labels")
    return ids


class SplitSpec(Section):
    folds: int | None = Field(None, ge=2)
    run: list[NonNegativeInt] | None = Field(None, min_length=1)
    seed: Seed = 12345
    validation: float = Field(0.1, ge=0, lt=1)
    test: float | None = Field(None, gt=0, lt=1)
    atlases: PositiveInt | None = None
    group_by_subject: bool = True
    labelled: list[PositiveInt | Literal["all"]] | None = Field(None, min_length=1, max_length=50)

    @field_validator("labelled", mode="before")
    @classmethod
    def _from_one_count(cls, given: object) -> object:
        listed = [given] if isinstance(given, int | float) else _as_names(given)
        if isinstance(listed, list) and any(isinstance(each, bool) for each in listed):
            raise ValueError("list numbers of subjects, such as [2, 5, all]")
        return listed

    @field_validator("labelled")
    @classmethod
    def _each_once(cls, counts: list[int | str] | None) -> list[int | str] | None:
        return counts and [*dict.fromkeys(counts)]

    @model_validator(mode="after")
    def _one_scheme(self) -> Self:
        if self.folds and self.test:
            raise ValueError("give folds or test, not both")
        return self


class PrepareSpec(Section):
    spacing: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    n4: bool = False
    brain_mask: bool = False
    match_stripping: bool = True
    register_contrasts: bool = True
    intensity: Literal["z-score", "histogram"] = "z-score"
    align: bool = False
    template: Path | None = None
    crop: bool = False
    crop_margin_mm: float = Field(8.0, ge=0)
    crop_size: tuple[BoxSide, BoxSide, BoxSide] | None = None

    @property
    def crops(self) -> bool:
        return self.crop or self.crop_size is not None

    @property
    def aligns(self) -> bool:
        return self.align or self.crops or self.template is not None

    @property
    def learns(self) -> bool:
        """Whether a scan's preparation depends on the fold's training cases."""
        return self.aligns or self.intensity == "histogram"

    @field_validator("spacing", "crop_size", mode="before")
    @classmethod
    def _from_one_number(cls, given: object) -> object:
        return (given,) * 3 if isinstance(given, int | float | str) else given


class AtlasSpec(Section):
    count: PositiveInt | None = None
    registration: Registration = "fast"
    selection: Literal["random", "similarity"] = "random"
    via: Literal["direct", "template"] = "direct"
    refine: NonNegativeInt = 0
    retry: bool = True
    mirror: bool = False

    @property
    def count_with_mirrored(self) -> int:
        return (self.count or 0) * (2 if self.mirror else 1)

    @model_validator(mode="after")
    def _refines_a_composed_warp(self) -> Self:
        if self.refine and (self.via != "template" or self.registration.endswith("affine")):
            raise ValueError("refine needs via: template and a deformable registration")
        return self


class AugmentSpec(Section):
    rotation: float = Field(12.0, ge=0, le=180)
    scaling: float = Field(0.1, ge=0, lt=1)
    intensity: float = Field(0.1, ge=0, le=1)
    noise: float = Field(0.05, ge=0)
    flip: bool = False


class TrainingSpec(Section):
    steps: PositiveInt | None = None
    minutes: PositiveFloat | None = None
    workers: PositiveInt = 1
    device: Literal["auto", "cpu", "gpu"] = "auto"
    cpus: PositiveInt | None = None
    gpu_share: float = Field(1.0, ge=0.05, le=1)
    cases: PositiveInt | None = None
    validations: PositiveInt = 5
    augment: AugmentSpec = AugmentSpec()
    recipe: TrainingRecipe | Literal["auto"] = "auto"
    start_from: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    unlabelled_share: float = Field(0.8, ge=0, lt=1)

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.steps and self.minutes:
            raise ValueError("give steps or minutes, not both")
        if self.gpu_share < 1 < self.workers:
            raise ValueError("several workers need a whole GPU each, so leave gpu_share at 1")
        return self


class ScoringSpec(Section):
    tolerance_mm: float = Field(1.0, ge=0)


class ReportSpec(Section):
    images: bool | None = None
    ids: bool = False
    subgroups: Names | None = None


class TuneSpec(Section):
    algorithm: Literal["grid", "random", "optuna"] | None = None
    trials: PositiveInt = 20
    early_stopping: bool = True
    grace: PositiveInt = 2


class RangeSpec(Section):
    """A range to search.

    Whole numbers if both ends are.
    """

    min: int | float
    max: int | float
    log: bool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min >= self.max or (self.log and self.min <= 0):
            raise ValueError("min must be below max, and above 0 on a log scale")
        return self


class MethodSpec(Section):
    """One entry of a spec's `methods`.

    `atlases`, `training` and `tune` hold only the keys that differ from the spec's own. `skip` is
    the reason for not running it, which its row shows.
    """

    name: Name
    label: Name | None = None
    params: dict[str, Any] = {}
    atlases: dict[str, Any] = {}
    training: dict[str, Any] = {}
    search: dict[str, Any] = {}
    tune: dict[str, Any] = {}
    skip: Annotated[str, StringConstraints(strip_whitespace=True, max_length=500)] | None = None

    @property
    def chooses_its_members(self) -> bool:
        return self.name == ENSEMBLE and not self.params.get("members")


class Spec(Section):
    format: Literal[2] = 2
    name: Name | None = None
    seed: Seed = 0
    repeats: int = Field(1, ge=1, le=100)
    storage: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None
    dataset: DatasetSpec
    split: SplitSpec = SplitSpec()
    prepare: PrepareSpec = PrepareSpec()
    atlases: AtlasSpec = AtlasSpec()
    training: TrainingSpec = TrainingSpec()
    network_params: dict[str, Any] = {}
    scoring: ScoringSpec = ScoringSpec()
    stress: Stresses = []
    test_on: list[OtherSiteSpec] = []
    tune: TuneSpec = TuneSpec()
    report: ReportSpec = ReportSpec()
    plugins: list[Path] = []
    reference: Path | None = None
    methods: list[MethodSpec] = Field(min_length=1)

    @model_validator(mode="after")
    def _has_a_rest(self) -> Self:
        if self.dataset.unlabelled == "rest" and "labelled" not in self.split.model_fields_set:
            raise ValueError("dataset.unlabelled is 'rest', so give split.labelled, such as [2, 5]")
        return self
