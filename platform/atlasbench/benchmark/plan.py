"""A checked benchmark."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

from atlasbench.data.cases import Dataset
from atlasbench.data.splits import Fold
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.method_fold import MethodFold
from atlasbench.spec.keys import Spec
from atlasbench.store import Store, digest


@dataclass(frozen=True)
class Plan:
    """Which methods run on which folds of a dataset.

    `repeat` says whose seed chooses atlases and trains. Splits and preparation have one for all.
    With a number of `labelled` subjects, `folds` are cut from `whole_folds`.
    The platform's choices follow `gpu_memory`, which is 0 without a GPU, and keep what they
    compute in `store`.
    """

    spec: Spec
    dataset: Dataset
    folds: list[Fold]
    methods: list[ConfiguredMethod]
    repeat: int = 0
    labelled: int | None = None
    whole_folds: Sequence[Fold] = ()
    gpu_memory: int = 0
    store: Store | None = None

    @cached_property
    def board(self) -> str:
        """Equal for runs on the same data, splits and scored labels."""
        folds = [asdict(fold) for fold in self.whole_folds or self.folds]
        scoring = list(self.dataset.labels), self.spec.scoring.model_dump()
        return "b" + digest(self.dataset.fingerprint(), folds, scoring)[:9]

    @property
    def tested(self) -> int:
        return sum(len(fold.test) for fold in self.folds)

    def fold(self, index: int) -> Fold:
        return next(fold for fold in self.folds if fold.index == index)

    def row(self, configured: ConfiguredMethod) -> str:
        """What tells a method's row from the others of its board."""
        return configured.label + f", {self.labelled} labelled" * bool(self.labelled)

    def on(self, configured: ConfiguredMethod, fold: Fold) -> MethodFold:
        seed = (self.spec.seed + self.repeat) % 2**31
        return MethodFold(configured, self.spec, self.dataset, fold, seed)
