"""Checks a spec against its data and methods. All bad input is found here, before Ray starts."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from atlasbench.benchmark.fold_scans import FoldScans
from atlasbench.data.cases import Dataset
from atlasbench.data.loading import load_dataset
from atlasbench.data.splits import Fold, make_folds, shuffled
from atlasbench.errors import InputError
from atlasbench.io.home import Home
from atlasbench.io.limits import require_few_voxels
from atlasbench.model.configured import ConfiguredMethod, configure_method, configure_methods
from atlasbench.plugins.calling import takes_contrasts
from atlasbench.plugins.external import checked_label_maps
from atlasbench.plugins.finding import warn_of_plugins
from atlasbench.spec.keys import MethodSpec, Spec
from atlasbench.stages.inputs import Recipe
from atlasbench.stages.prepare.scans import PrepareImage, PrepareLabels
from atlasbench.store import Store, digest
from atlasbench_registry import External, Method, Ontology, Shape, Task
from atlasbench_registry.provenance import source_hash

_DEFAULT_ATLASES = 20


@dataclass(frozen=True)
class Plan:
    """A checked benchmark: its spec, dataset, folds and methods.

    `recorded_hashes` has, by method name, the hash under which its unchanged code ran before.
    `repeat` says whose seed chooses atlases and trains. Splits and preparation have one for all.
    With a number of `labelled` subjects, `folds` are cut from `whole_folds`. Under a `stress`, the
    test scans are degraded copies, and nothing is learnt.
    """

    spec: Spec
    dataset: Dataset
    folds: list[Fold]
    methods: list[ConfiguredMethod]
    recorded_hashes: Mapping[str, str] = field(default_factory=dict)
    repeat: int = 0
    labelled: int | None = None
    whole_folds: Sequence[Fold] = ()
    stress: str = ""

    @property
    def seed(self) -> int:
        return (self.spec.seed + self.repeat) % 2**31

    @cached_property
    def board(self) -> str:
        """Equal for runs on the same data, splits and scored labels."""
        folds = [asdict(fold) for fold in self.whole_folds or self.folds]
        scoring = list(self.dataset.labels), self.spec.scoring.model_dump()
        return "b" + digest(self.dataset.fingerprint(), folds, scoring)[:9]

    @property
    def tested(self) -> int:
        return sum(len(fold.test) for fold in self.folds)

    @cached_property
    def images(self) -> dict[str, PrepareImage]:
        scans = self.dataset.scans.values()
        return {s.id: PrepareImage(s.image, s.mask, self.spec.prepare) for s in scans}

    @cached_property
    def labels(self) -> dict[str, PrepareLabels]:
        return {
            s.id: PrepareLabels(s.label, self.images[s.id]) for s in self.dataset.scans.values()
        }

    def fold(self, index: int) -> Fold:
        return next(fold for fold in self.folds if fold.index == index)

    def row(self, configured: ConfiguredMethod) -> str:
        """What tells a method's row from the others of its board."""
        return configured.label + f", {self.labelled} labelled" * bool(self.labelled)

    def scans(self, configured: ConfiguredMethod, fold: Fold) -> FoldScans:
        training = shuffled({*fold.train, *fold.atlases}, "template", self.spec.seed)
        prepare, does_learn = self.spec.prepare, configured.learns
        return FoldScans(self.dataset.scans, self.images, prepare, training, does_learn)

    def contrasts(self, configured: ConfiguredMethod) -> tuple[str, ...]:
        return self.dataset.contrasts if takes_contrasts(configured.method) else ()

    def resolved_spec(self, configured: ConfiguredMethod) -> dict[str, Any]:
        """A spec that runs this method alone. `storage` is left out: it may hold credentials."""
        shared = self.spec.model_dump(mode="json", exclude={"storage", "tune"})
        if self.dataset.contrasts:
            shared["dataset"]["contrasts"] = list(self.dataset.contrasts)
        return shared | {"methods": [configured.settings()]}

    def source_hash(self, method: type[Method]) -> str:
        return self.recorded_hashes.get(method.name) or source_hash(method)

    def configure(self, entry: MethodSpec) -> ConfiguredMethod:
        return self.fitted(configure_method(self.spec, entry))

    def fitted(self, configured: ConfiguredMethod) -> ConfiguredMethod:
        """Settle the number of atlases, which must be the same for every target."""
        label, most = configured.label, configured.most_atlases or configured.atlases.count
        too_few = replace(configured, unfit="it needs more labelled subjects")
        if configured.learns and not all(fold.train for fold in self.folds):
            if self.labelled:
                return too_few
            raise InputError(f"'{label}' learns, but no case is marked 'train'. Mark some.")
        if not configured.method.needs.atlases:
            return configured
        scans = self.dataset.scans
        available, target = min(
            (len(fold.atlases) - of_subject[scans[target].subject], target)
            for fold in self.folds
            for of_subject in [Counter(scans[atlas].subject for atlas in fold.atlases)]
            for target in self.targets(configured, fold)
        )
        count = most or max(1, min(_DEFAULT_ATLASES, available))
        if self.labelled and not available:
            return too_few
        if count > available and not self.labelled:
            raise InputError(
                f"method '{label}': atlases.count is {count}, but '{target}' can have only "
                f"{available} atlases of other subjects. Lower atlases.count, "
                "or add training cases."
            )
        atlases = configured.atlases.model_copy(update={"count": min(count, available)})
        return replace(configured, atlases=atlases, most_atlases=most or _DEFAULT_ATLASES)

    def examples(
        self, configured: ConfiguredMethod, fold: Fold
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The training and the validation cases that a method learns from."""
        if self.stress or not configured.learns:
            return (), ()
        chosen = shuffled(fold.train, "cases", self.seed)[: configured.training.cases]
        return tuple(sorted(chosen)), fold.validation

    def targets(self, configured: ConfiguredMethod, fold: Fold) -> tuple[str, ...]:
        training, validation = self.examples(configured, fold)
        return tuple(dict.fromkeys((*training, *validation, *fold.test)))

    def candidates(self, target: str, pool: Iterable[str]) -> Iterator[str]:
        """The atlases that a target may be given: never one of its own subject."""
        scans = self.dataset.scans
        return (atlas for atlas in pool if scans[atlas].subject != scans[target].subject)

    def atlas_order(self, fold: Fold) -> list[str]:
        return shuffled(fold.atlases, "atlases", self.seed)

    def seen_before_testing(self, fold: Fold) -> list[str]:
        """Test cases whose image, under another id, is also learnt from or used as an atlas."""
        scans, others = self.dataset.scans, (*fold.train, *fold.validation, *fold.atlases)
        seen = {scans[case].image.fingerprint for case in others}
        return [case for case in fold.test if scans[case].image.fingerprint in seen]

    def recipe(
        self, configured: ConfiguredMethod, fold: Fold, shape: Shape | None = None
    ) -> Recipe:
        """Nothing in it comes from a test case: not even which labels exist.

        `shape` is that of the region, if the scans are aligned with a template.
        """
        dataset, seen = self.dataset, sorted({*fold.train, *fold.atlases})
        found = {label for case in seen for label in dataset.scans[case].label.ids}
        knows_all = dataset.declared or (
            configured.method.kind() == "program" and not configured.learns
        )
        ids = [label for label in dataset.labels if knows_all or label in found]
        scans = self.scans(configured, fold)
        grids = [scans.image(case).grid for case in seen]
        spacing = np.median([grid.spacing for grid in grids], 0).tolist()
        if dataset.template:
            grids = [PrepareImage(dataset.template, None, self.spec.prepare).grid]
            spacing = grids[0].spacing
        elif scans.learns and not self.spec.prepare.aligns:
            spacing = scans.spacing
        ontology = None
        if dataset.ontology and configured.method.needs.ontology:
            ontology = Ontology(((), *(dataset.ontology[label] for label in ids)))
        task = Task(
            class_names=("background", *(dataset.labels[label] for label in ids)),
            shape=shape or tuple(np.median([grid.shape for grid in grids], 0).astype(int).tolist()),
            spacing=tuple(spacing),
            atlas_count=configured.atlases.count_with_mirrored
            if configured.method.needs.atlases
            else 0,
            ontology=ontology,
            seed=self.seed,
            contrasts=self.contrasts(configured),
        )
        recorded_hash = self.recorded_hashes.get(configured.method.name)
        return Recipe(
            configured.method,
            configured.params,
            task,
            (0, *ids),
            recorded_hash,
            configured.file_hashes,
            configured.training.recipe,
        )


def make_plan(spec: Spec, home: Home, checked: Dataset | None = None) -> Plan:
    """`checked` is the spec's dataset, if it was read on another machine."""
    methods = configure_methods(spec)
    if checked is None:
        warn_of_plugins(spec.plugins)
    home.create()
    dataset = checked or load_dataset(spec, home)
    given = {scan.id: scan.part for scan in dataset.scans.values() if scan.part}
    folds = make_folds(dataset.subjects, given, spec.split, dataset.folds)
    plan = Plan(spec, dataset, folds, methods)
    for image in plan.images.values():
        what = f"at prepare.spacing, {image.file.path}"
        require_few_voxels(image.grid.shape, what, "Choose a coarser spacing.")
    if checked is None:
        plan = replace(plan, dataset=_with_external_label_maps(plan, Store(home.store)))
    return replace(plan, methods=[*map(plan.fitted, methods)])


def _with_external_label_maps(plan: Plan, store: Store) -> Dataset:
    dataset, found = plan.dataset, {}
    tested = {case: dataset.scans[case] for fold in plan.folds for case in fold.test}
    for configured in plan.methods:
        if issubclass(configured.method, External):
            method = configured.method(
                configured.params, plan.recipe(configured, plan.folds[0]).task
            )
            try:
                found[configured.label] = checked_label_maps(method, tested, dataset.labels, store)
            except InputError as error:
                raise InputError(f"method '{configured.label}': {error}") from error
    return replace(dataset, precomputed=found)
