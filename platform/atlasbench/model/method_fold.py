"""One method on one fold: the cases that it learns from and is tested on, and its task."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from atlasbench.backends.preparation import Preparation
from atlasbench.backends.targets import Target, Targets
from atlasbench.data.cases import Dataset, Scan
from atlasbench.data.splits import Fold, shuffled
from atlasbench.model import choices
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.model.lineage import Lineage, Start, Starts
from atlasbench.plugins.calling import takes_contrasts
from atlasbench.spec.keys import PrepareSpec, Spec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.prepare.scans import PrepareImage
from atlasbench_registry import Ontology, Shape, Task


@dataclass(frozen=True)
class MethodFold:
    """What `fit` is given. `seed` chooses atlases and trains; preparation has the spec's own.

    `unlabelled` scans are for a network to learn from. `starts` are by what a spec calls them.
    The scans of `elsewhere` take the place of the fold's test cases.
    """

    configured: ConfiguredMethod
    spec: Spec
    dataset: Dataset
    fold: Fold
    seed: int
    unlabelled: Targets = field(default_factory=dict)
    starts: Starts = field(default_factory=dict)
    elsewhere: Targets | None = None

    @property
    def start(self) -> Start | None:
        return self.starts.get(self.configured.training.start_from or "")

    @property
    def lineage(self) -> Lineage:
        scans = [*self.training_side, *self._scans(self.fold.validation)]
        files = [file for scan in scans for file in (scan.image, scan.label)]
        files += [scan.image for scan in self.unlabelled.values()]
        hashes, members = sorted({file.fingerprint for file in files}), self.configured.members
        found = Lineage(hashes=hashes, is_whole=not self.configured.backend.trained_elsewhere)
        for own in members or [self.configured]:
            if start := self.starts.get(own.training.start_from or ""):
                found = found.after(start.lineage)
        return found

    @cached_property
    def examples(self) -> tuple[list[Scan], list[Scan]]:
        """The training and the validation cases that the method learns from."""
        if not self.configured.backend.learns:
            return [], []
        fold, wanted = self.fold, self.configured.training.cases
        if enough := self.configured.method.needs.examples:
            chosen = shuffled(fold.train or fold.atlases, "cases", self.seed)[: wanted or enough]
            return self._scans(sorted(chosen)), []
        chosen = shuffled(fold.train, "cases", self.seed)[:wanted]
        return self._scans(sorted(chosen)), self._scans(fold.validation)

    @cached_property
    def training_side(self) -> list[Scan]:
        """The training cases and atlases, shuffled. No other case shapes the preparation."""
        cases = {*self.fold.train, *self.fold.atlases}
        return self._scans(shuffled(cases, "template", self.spec.seed))

    @property
    def atlases(self) -> list[Scan]:
        return self._scans(shuffled(self.fold.atlases, "atlases", self.seed))

    @property
    def test(self) -> Targets:
        if self.elsewhere is not None:
            return self.elsewhere
        tools = self.dataset.precomputed.items()
        return {
            scan.id: Target.of(
                scan, label_maps={t: own[scan.id] for t, own in tools if scan.id in own}
            )
            for scan in self._scans(self.fold.test)
        }

    @property
    def learnt_from(self) -> Targets:
        labelled = {scan.id: Target.of(scan) for part in self.examples for scan in part}
        return {**labelled, **self.unlabelled}

    @property
    def targets(self) -> Targets:
        """Every scan that the method is given. Of two sites' scans with one id, it has theirs."""
        return {**self.learnt_from, **self.test}

    @property
    def contrasts(self) -> tuple[str, ...]:
        methods = (own.method for own in self.configured.members or [self.configured])
        return self.dataset.contrasts if any(map(takes_contrasts, methods)) else ()

    @cached_property
    def prepare(self) -> PrepareSpec:
        """The spec's, with a coarser spacing if it sets none and the scans are huge."""
        own = self.spec.prepare
        if "spacing" in own.model_fields_set:
            return own
        grids = [scan.image.grid.canonical() for scan in self.training_side]
        return own.model_copy(update={"spacing": choices.spacing(grids)})

    @cached_property
    def preparation(self) -> Preparation:
        """As far as it is known before any work."""
        backend = self.configured.backend
        spec = self.prepare if backend.prepares else PrepareSpec()
        return Preparation.like(self.training_side, spec, learns=backend.learns)

    def skip_reason(self) -> str:
        for scan in (self.elsewhere or {}).values():
            if not self.configured.backend.segments:
                return "another tool's label maps are of its own dataset's test cases only"
            if lacking := [name for name in self.contrasts if name not in scan.contrasts]:
                return f"it also takes a {lacking[0]} scan, which this dataset lacks"
        return self.configured.unfit or self.setup().instantiate().skip_reason() or ""

    def setup(self, shape: Shape | None = None) -> MethodSetup:
        own, recipe = self.configured, self.configured.training.recipe
        assert recipe != "auto"
        return MethodSetup(
            own.method, own.params, self.task(shape), self.ids, recipe, own.file_hashes
        )

    def task(self, shape: Shape | None = None) -> Task:
        """Nothing in it comes from a test case: not even which labels exist.

        `shape` is that of the region, if the scans are aligned with a template.
        """
        configured, dataset = self.configured, self.dataset
        preparation, ids = self.preparation, self.ids[1:]
        grids = [preparation.first_step(scan).grid for scan in self.training_side]
        spacing = np.median([grid.spacing for grid in grids], 0).tolist()
        if dataset.template and preparation.spec.aligns:
            grids = [PrepareImage(dataset.template, None, preparation.spec).grid]
            spacing = grids[0].spacing
        elif preparation.spacing and not preparation.spec.aligns:
            spacing = preparation.spacing
        needs, ontology = configured.method.needs, None
        if dataset.ontology and needs.ontology:
            ontology = Ontology(((), *(dataset.ontology[label] for label in ids)))
        return Task(
            class_names=("background", *(dataset.labels[label] for label in ids)),
            shape=shape or tuple(np.median([grid.shape for grid in grids], 0).astype(int).tolist()),
            spacing=tuple(spacing),
            atlas_count=configured.atlases.count_with_mirrored if needs.atlases else 0,
            ontology=ontology,
            seed=self.seed,
            contrasts=self.contrasts,
        )

    @cached_property
    def ids(self) -> tuple[int, ...]:
        """The label id of each class."""
        found = {label for scan in self.training_side for label in scan.label.ids}
        knows_all = self.dataset.declared or self.configured.backend.knows_every_label
        return 0, *(label for label in self.dataset.labels if knows_all or label in found)

    def _scans(self, cases: Iterable[str]) -> list[Scan]:
        return [self.dataset.scans[case] for case in cases]
