"""The facts that each kind of store entry keeps beside its arrays. They are stored as JSON."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict


class JobFacts(TypedDict):
    """What every job records about its own cost. A network's training adds the optional ones."""

    seconds: float
    cpus: int
    peak_memory_mb: float
    node: str
    versions: dict[str, str]
    hardware: NotRequired[str]
    parameters: NotRequired[int]
    steps: NotRequired[int]


class FileFacts(TypedDict):
    """What the check of one scan or label map found."""

    fingerprint: str
    shape: Sequence[int]
    affine: list[list[float]]
    ids: list[int]
    sizes: list[int]
    shows: str
    noisy: bool
    doubts: list[str]


class Likeness(TypedDict):
    """A scan against the typical one, aligned affinely: `seen` is the share that it has."""

    correlation: float
    seen: float
    stretch: float


class TypicalScanFacts(TypedDict):
    """What the training scans show, and how like their mean each one is."""

    shows: str
    likenesses: list[Likeness]


class PreparedFacts(TypedDict):
    """How a scan's contrast differs from the typical one's, if that was looked at."""

    difference: NotRequired[str]


class ContrastsFacts(TypedDict):
    """How far each further contrast was moved."""

    moved_mm: list[float]


class FitFacts(TypedDict):
    least_similarity: float


class RegionFacts(TypedDict):
    """The shape of the box to which all scans of a fold are cropped."""

    shape: list[int]


class RankingFacts(TypedDict):
    """A target's atlases, the most similar first."""

    order: list[str]


class RegistrationFacts(TypedDict):
    """A registration's `Quality`, why it was `retried`, and the `problem` that remains."""

    similarity: float
    affine_similarity: float
    overlap: float
    folding: float
    stretch: float
    retried: str
    problem: str


class TrainingFacts(TypedDict):
    """How a network's training went. A point of `curves` is a name, a step and a value."""

    seconds: float
    steps: int
    workers: int
    weights_by_rank: list[str]
    curves: Sequence[Sequence[Any]]
    parameters: int
    hardware: str


class ModelFacts(TypedDict):
    """The files that a method saved, and their hash. A network's also has `TrainingFacts`.

    `kept` says what it kept of the model that it started from.
    """

    files: list[str]
    digest: str
    curves: NotRequired[Sequence[Sequence[Any]]]
    kept: NotRequired[str]


class PredictionFacts(TypedDict):
    """What a method noted about one case, and the processor that it ran on."""

    notes: dict[str, object]
    hardware: NotRequired[str]


class ScoreFacts(TypedDict):
    """One case's metrics for each label, and its Dice at each level of the ontology."""

    rows: list[dict[str, float]]
    levels: list[float]


class AveragesFacts(TypedDict):
    """One validation case's Dice under each weighting of an ensemble's members."""

    dice: list[float]


class SearchFacts(TypedDict):
    """The settings that a search has drawn, and whether it has drawn them all."""

    drawn: list[dict[str, Any]]
    closed: bool


class TrialFacts(TypedDict):
    """The fields of a finished `Trial`."""

    settings: dict[str, Any]
    status: Any
    dice: float | None
    curve: list[float]
    reason: str
    by_subject: list[float]
