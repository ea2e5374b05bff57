"""A method fitted on a fold. Testing, stress, `predict`, `export` and MLflow all use this."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from atlasbench.backends.atlases import AtlasPool
from atlasbench.backends.backend import Backend, ModelParts, Predictions
from atlasbench.backends.choice import backend_for
from atlasbench.backends.preparation import Preparation
from atlasbench.backends.targets import Targets
from atlasbench.errors import InputError, warn
from atlasbench.io.home import PathLike
from atlasbench.migrations import stand_in_examples
from atlasbench.model.archive import read_archive, write_archive
from atlasbench.model.description import (
    DESCRIPTION,
    STATE,
    Description,
    ReferenceData,
    member_folder,
)
from atlasbench.model.doubts import UsualVolumes
from atlasbench.model.lineage import Lineage
from atlasbench.model.recipes import recipe_name
from atlasbench.model.versions import Versions
from atlasbench.plugins.finding import find_method
from atlasbench.spec.validation import validated
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.prepare.typical_scan import TYPICAL_SCANS
from atlasbench.stages.runners import LocalRunner, Runner
from atlasbench.stages.states import State, pack_folder, reading_state, unpack_state
from atlasbench.store import Store, digest
from atlasbench.store.facts import TypicalScanFacts
from atlasbench_registry import Method
from atlasbench_registry.provenance import source_hash


@dataclass(frozen=True, kw_only=True)
class FittedModel(ModelParts):
    """A method with its parameters, its state, its preparation, its labels and its atlases.

    `masked` says that its dataset came with masks, and `volumes` how large the structures were.
    `label_fit` is how well the training scans' own labels fit them.
    `endings` tell the files of further contrasts from those of the first image.
    A loaded model runs a program or unpickles its state only if it is `trusted`.
    """

    versions: Versions
    masked: bool = False
    volumes: UsualVolumes | None = None
    label_fit: float | None = None
    endings: Mapping[str, str] = field(default_factory=dict)
    trusted: bool = True
    lineage: Lineage = field(default_factory=Lineage)
    members: Sequence["FittedModel"] = ()

    @cached_property
    def backend(self) -> Backend:
        members = [member.backend for member in self.members]
        return backend_for(self.setup.method)(self.setup.method, self.setup.params, members)

    @property
    def segmenters(self) -> Sequence["FittedModel"]:
        """An ensemble's members, or else the model itself."""
        return self.members or (self,)

    def with_each(self, change: Callable[["FittedModel"], "FittedModel"]) -> "FittedModel":
        """With one change made to it and to any members."""
        return replace(change(self), members=tuple(map(change, self.members)))

    def predict(self, scans: Targets, runner: Runner) -> Predictions:
        """Segment scans into the model's store, which must be the runner's."""
        return self.backend.predict(self, scans, runner)

    def require_usable(self) -> None:
        """Refuse a loaded model that cannot run here, and warn of code that has changed."""
        today = Versions.today(self.setup, self.atlases.spec if self.atlases else None)
        for change in self.versions.changes(today, self.setup.method.name):
            warn(f"{change} since the model was fitted, so results may differ.")
        self.backend.require_usable(self, trust=self.trusted)
        for member in self.members:
            replace(member, trusted=self.trusted).require_usable()
        if self.backend.prepares and not self.preparation.typical:
            warn(
                "the model has no record of its training scans, so no scan's contrast or skull is "
                "checked against them. Export its run again, where its dataset is."
            )

    @property
    def identity(self) -> str:
        """A hash of all that decides its results."""
        description = self.description().model_dump(mode="json")
        own = description, self.state and self.state.digest, source_hash(self.setup.method)
        return digest(*own, *(member.identity for member in self.members))

    def description(self) -> Description:
        setup, preparation, atlases = self.setup, self.preparation, self.atlases
        supplies = ReferenceData(
            histogram=preparation.histogram,
            template=preparation.template,
            region=preparation.region,
            typical=preparation.saved_typical,
        )
        if atlases:
            supplies.order = [*atlases.for_new_scans]
            supplies.atlas_images = {case: atlases.images[case] for case in supplies.order}
            supplies.atlas_labels = {case: atlases.labels[case] for case in supplies.order}
        return Description(
            method=setup.method.name,
            versions=self.versions,
            state_version=setup.method.state_version,
            params=setup.params.model_dump(mode="json"),
            task=setup.task,
            ids=setup.ids,
            recipe=setup.recipe,
            prepare=preparation.spec,
            shows=preparation.shows,
            least_similarity=preparation.least_similarity,
            atlases=atlases and atlases.spec,
            supplies=supplies,
            examples=[*preparation.examples],
            masked=self.masked,
            volumes=self.volumes,
            label_fit=self.label_fit,
            endings={**self.endings},
            lineage=self.lineage,
            label=self.label,
            members=[member.description() for member in self.members],
            weight=self.weight,
        )

    def write(
        self, folder: Path, rename: Callable[[str], str] = str, *, with_means: bool = True
    ) -> None:
        """Write its description and its state. Its atlases stay in the store, under new names.

        Unless `with_means`, so does a state that holds a mean of the training scans.
        """
        description = self._with_state_written(folder / STATE, rename, with_means=with_means)
        (folder / DESCRIPTION).write_text(description.model_dump_json(indent=1), "utf-8")

    def _with_state_written(
        self, folder: Path, rename: Callable[[str], str], *, with_means: bool
    ) -> Description:
        description, setup = self.description(), self.setup
        description.supplies = description.supplies.renamed(rename)
        folder.mkdir(parents=True)
        if self.state and (with_means or recipe_name(setup.method, setup.recipe) != "whole-brain"):
            unpack_state(self.store, self.state, folder)
        elif self.state:
            description.stored_state = self.state.key
        description.members = [
            member._with_state_written(member_folder(folder, n), rename, with_means=with_means)
            for n, member in enumerate(self.members)
        ]
        return description

    @property
    def atlas_ids(self) -> list[str]:
        pools = filter(None, (model.atlases for model in self.segmenters))
        return list(dict.fromkeys(atlas for pool in pools for atlas in pool.order))

    def save(self, file: Path) -> None:
        """Write one file that needs no store, and names no case."""
        runner = LocalRunner(self.store)
        whole = self.with_each(lambda m: replace(m, preparation=m.preparation.with_typical(runner)))
        names = {case: f"atlas-{number}" for number, case in enumerate(self.atlas_ids, 1)}
        with tempfile.TemporaryDirectory(prefix="atlasbench-export-") as folder:
            whole.write(Path(folder), names.__getitem__)
            write_archive(file, Path(folder), self.store, whole.description().entries())

    @classmethod
    def load(
        cls, file: Path, store: Store, plugins: Sequence[PathLike] = (), *, trust: bool = False
    ) -> "FittedModel":
        """Read what `save` wrote into a store of its own. `plugins` may define its method."""
        with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as state:
            description = read_archive(file, Path(state), store)
            return cls.restore(description, plugins, Path(state), store, trust=trust)

    @classmethod
    def restore(
        cls,
        saved: Description,
        plugins: Sequence[PathLike],
        folder: Path,
        store: Store,
        *,
        trust: bool,
    ) -> "FittedModel":
        """`store` holds its reference data. `folder` is a copy of its state, which may change."""
        method = find_method(saved.method, plugins)
        if (method.kind() == "ensemble") != bool(saved.members):
            raise InputError(f"the model of '{method.name}' is damaged. Export it again.")
        source, supplies = f"method '{method.name}'", saved.supplies
        params = validated(method.params_model(), _upgraded(saved, method, folder, trust), source)
        setup = MethodSetup(method, params, saved.task, saved.ids, saved.recipe)
        if saved.versions.recipe > setup.recipe_version:
            raise InputError("the model's recipe is from a newer atlasbench. Upgrade to use it.")
        backend, state = backend_for(method)(method, params), None
        if backend.learns:
            entry = pack_folder(folder)
            state = State(f"train/{entry.facts['digest']}", entry.facts["digest"], trust)
            store.put(state.key, entry, compress=False)
        pool = supplies.order, supplies.atlas_images, supplies.atlas_labels
        return cls(
            setup=setup,
            store=store,
            preparation=_restored_preparation(saved, store, learns=backend.learns),
            atlases=AtlasPool(saved.atlases, *pool) if saved.atlases else None,
            state=state,
            may_use_gpu=backend.has_gpu_here(),
            versions=saved.versions,
            masked=saved.masked,
            volumes=saved.volumes,
            label_fit=saved.label_fit,
            endings=saved.endings,
            trusted=trust,
            lineage=saved.lineage,
            label=saved.label,
            members=tuple(
                cls.restore(member, plugins, member_folder(folder, number), store, trust=trust)
                for number, member in enumerate(saved.members)
            ),
            weight=saved.weight,
        )


def _upgraded(saved: Description, method: type[Method], state: Path, trust: bool) -> dict[str, Any]:
    """Have the method bring an older state up to date, and return its parameters."""
    if saved.state_version > method.state_version:
        raise InputError(
            f"the model is from a newer version of '{method.name}': its state has version "
            f"{saved.state_version}, and this one reads {method.state_version}. Upgrade it."
        )
    if saved.state_version == method.state_version:
        return saved.params
    with reading_state(method.name, trust=trust):
        return method.upgrade_state(state, dict(saved.params), saved.state_version)


def _restored_preparation(saved: Description, store: Store, *, learns: bool) -> Preparation:
    supplies, examples = saved.supplies, saved.examples
    if not supplies.typical:
        examples = stand_in_examples(supplies.template, supplies.atlas_images)[:TYPICAL_SCANS]
    preparation = Preparation(
        saved.prepare,
        saved.task.spacing,
        saved.shows or "",
        tuple(examples),
        supplies.typical,
        supplies.histogram,
        supplies.template,
        supplies.region,
        saved.least_similarity,
        learns,
    ).with_typical(LocalRunner(store))
    if saved.shows is None and preparation.typical:
        return replace(
            preparation, shows=store.facts(preparation.typical, TypicalScanFacts)["shows"]
        )
    return preparation
