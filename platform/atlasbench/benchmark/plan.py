"""A checked benchmark."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from atlasbench.backends.targets import Target
from atlasbench.data.cases import Dataset
from atlasbench.data.splits import Fold
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.lineage import Starts
from atlasbench.model.method_fold import MethodFold
from atlasbench.spec.keys import Spec
from atlasbench.store import Store, digest


@dataclass(frozen=True)
class Plan:
    """Which methods run on which folds of a dataset.

    `repeat` says whose seed chooses atlases and trains. Splits and preparation have one for all.
    With a number of `labelled` subjects, `folds` are cut from `whole_folds`.
    The platform's choices follow `gpu_memory`, which is 0 without a GPU, and keep what they
    compute in `store`. `starts` are the models that trainings start from.

    The plan of another site has only test cases, and gets its models from its `origin`.
    One that runs `beside_others` names its dataset in its messages.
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
    starts: Starts = field(default_factory=dict)
    origin: "Plan | None" = None
    beside_others: bool = False

    @cached_property
    def board(self) -> str:
        """Equal for runs on the same data, splits and scored labels."""
        folds = [asdict(fold) for fold in self.whole_folds or self.folds]
        scoring = list(self.dataset.labels), self.spec.scoring.model_dump()
        origin = (self.origin.board, self.dataset.renumbering) if self.origin else ()
        return "b" + digest(self.dataset.fingerprint(), folds, scoring, *origin)[:9]

    @cached_property
    def other_sites(self) -> list["Plan"]:
        """A plan for each entry of the spec's `test_on`."""
        plans = []
        for site, wanted in zip(self.dataset.other_sites, self.spec.test_on, strict=False):
            spec = self.spec.model_copy(update={"test_on": [wanted], "stress": []})
            folds = [Fold(fold.index, (), (), tuple(site.scans), ()) for fold in self.folds]
            own = replace(self, spec=spec, dataset=site, folds=folds, whole_folds=())
            plans.append(replace(own, origin=self))
        return plans

    @property
    def tested(self) -> int:
        return len({case for fold in self.folds for case in fold.test})

    @property
    def place(self) -> str:
        """The dataset's name, where a message needs it."""
        return self.dataset.name if self.origin or self.beside_others else ""

    def fold(self, index: int) -> Fold:
        return next(fold for fold in self.folds if fold.index == index)

    def row(self, configured: ConfiguredMethod) -> str:
        """What tells a method's row from the others of its board."""
        return configured.label + f", {self.labelled} labelled" * bool(self.labelled)

    def on(self, configured: ConfiguredMethod, fold: Fold) -> MethodFold:
        if self.origin:
            # Two sites may call different people alike.
            scans = {case: Target.of(self.dataset.scans[case], subject="") for case in fold.test}
            return replace(
                self.origin.on(configured, self.origin.fold(fold.index)), elsewhere=scans
            )
        seed = (self.spec.seed + self.repeat) % 2**31
        learns_more = configured.method.kind() == "network" and configured.training.unlabelled_share
        unlabelled = self._unlabelled(fold) if learns_more else {}
        return MethodFold(configured, self.spec, self.dataset, fold, seed, unlabelled, self.starts)

    def _unlabelled(self, fold: Fold) -> dict[str, Target]:
        """None is of a test or validation subject. `fold` may be a search's inner one."""
        if not self.spec.dataset.unlabelled:
            return {}
        scans, own = self.dataset.scans, self.fold(fold.index)
        held_out = {scans[c].subject for f in (fold, own) for c in (*f.test, *f.validation)}
        labelled = {*own.train, *own.atlases}
        known = {scans[case].image.fingerprint for case in labelled}
        found = {
            case: Target(scan.image, None, scan.contrasts, min(scan.subjects, default=""))
            for case, scan in self.dataset.unlabelled.items()
            if held_out.isdisjoint(scan.subjects) and scan.image.fingerprint not in known
        }
        if self.spec.dataset.unlabelled == "rest":
            whole = next((each for each in self.whole_folds if each.index == fold.index), own)
            rest = (scans[case] for case in sorted({*whole.train, *whole.atlases} - labelled))
            found = {scan.id: Target.of(scan) for scan in rest if scan.subject not in held_out}
        return found
