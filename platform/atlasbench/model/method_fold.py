"""One method on one fold: the cases that it learns from and is tested on, and its task."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atlasbench.backends.preparation import Preparation
from atlasbench.backends.targets import Target
from atlasbench.data.cases import Dataset, Scan
from atlasbench.data.splits import Fold, shuffled
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.plugins.calling import takes_contrasts
from atlasbench.spec.keys import PrepareSpec, Spec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.prepare.scans import PrepareImage
from atlasbench_registry import Ontology, Shape, Task


@dataclass(frozen=True)
class MethodFold:
    """What `fit` is given. `seed` chooses atlases and trains; preparation has the spec's own."""

    configured: ConfiguredMethod
    spec: Spec
    dataset: Dataset
    fold: Fold
    seed: int

    @cached_property
    def examples(self) -> tuple[list[Scan], list[Scan]]:
        """The training and the validation cases that the method learns from."""
        if not self.configured.backend.learns:
            return [], []
        chosen = shuffled(self.fold.train, "cases", self.seed)[: self.configured.training.cases]
        return self._scans(sorted(chosen)), self._scans(self.fold.validation)

    @cached_property
    def training_side(self) -> list[Scan]:
        """The training cases and atlases, shuffled. No other case shapes the preparation."""
        cases = {*self.fold.train, *self.fold.atlases}
        return self._scans(shuffled(cases, "template", self.spec.seed))

    @property
    def atlases(self) -> list[Scan]:
        return self._scans(shuffled(self.fold.atlases, "atlases", self.seed))

    @property
    def test(self) -> dict[str, Target]:
        files = self.dataset.precomputed.get(self.configured.label, {})
        return {
            scan.id: Target.of(scan, files.get(scan.id)) for scan in self._scans(self.fold.test)
        }

    @property
    def targets(self) -> Mapping[str, Target]:
        """Every scan that the method is given."""
        return {scan.id: Target.of(scan) for part in self.examples for scan in part} | self.test

    @property
    def contrasts(self) -> tuple[str, ...]:
        return self.dataset.contrasts if takes_contrasts(self.configured.method) else ()

    @cached_property
    def preparation(self) -> Preparation:
        """As far as it is known before any work."""
        backend = self.configured.backend
        spec = self.spec.prepare if backend.prepares else PrepareSpec()
        return Preparation.like(self.training_side, spec, learns=backend.learns)

    def skip_reason(self) -> str:
        return self.configured.unfit or self.setup().instantiate().skip_reason() or ""

    def setup(self, shape: Shape | None = None) -> MethodSetup:
        """Nothing in it comes from a test case: not even which labels exist.

        `shape` is that of the region, if the scans are aligned with a template.
        """
        configured, dataset, preparation = self.configured, self.dataset, self.preparation
        found = {label for scan in self.training_side for label in scan.label.ids}
        knows_all = dataset.declared or configured.backend.knows_every_label
        ids = [label for label in dataset.labels if knows_all or label in found]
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
        task = Task(
            class_names=("background", *(dataset.labels[label] for label in ids)),
            shape=shape or tuple(np.median([grid.shape for grid in grids], 0).astype(int).tolist()),
            spacing=tuple(spacing),
            atlas_count=configured.atlases.count_with_mirrored if needs.atlases else 0,
            ontology=ontology,
            seed=self.seed,
            contrasts=self.contrasts,
        )
        recipe, files = configured.training.recipe, configured.file_hashes
        return MethodSetup(configured.method, configured.params, task, (0, *ids), recipe, files)

    def _scans(self, cases: Iterable[str]) -> list[Scan]:
        return [self.dataset.scans[case] for case in cases]
