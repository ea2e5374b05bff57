"""Reads a recorded run's fitted model back."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from atlasbench.backends.choice import backend_for
from atlasbench.benchmark.plan import Plan
from atlasbench.errors import InputError
from atlasbench.io.files import file_name
from atlasbench.io.home import Home, PathLike
from atlasbench.model.configured import configure_methods
from atlasbench.model.description import DESCRIPTION, STATE, Description, member_folder
from atlasbench.model.fitted import FittedModel
from atlasbench.model.fitting import untrained
from atlasbench.model.lineage import Lineage
from atlasbench.model.method_fold import MethodFold
from atlasbench.plugins.finding import find_method
from atlasbench.spec.keys import Spec
from atlasbench.spec.loading import load_spec
from atlasbench.stages.prepare.typical_scan import BuildTypicalScan
from atlasbench.stages.runners import LocalRunner
from atlasbench.stages.states import State, unpack_state
from atlasbench.store import Store
from atlasbench.tracking.client import opened
from atlasbench.tracking.layout import MODEL, ORIGIN
from atlasbench.tracking.read.past_runs import PastRun, plan_again
from atlasbench.tracking.transfer import download


@contextmanager
def recorded_model(
    run: PastRun,
    home: Home,
    store: Store,
    fold: int | None = None,
    data: PathLike | None = None,
    plugins: Sequence[PathLike] = (),
) -> Iterator["RecordedModel"]:
    """With a copy of the run's artifacts, which lasts for the `with` block."""
    if ORIGIN in run.tags:
        raise InputError(
            f"the run {run} only tests a model. Give its run on the board {run.tags[ORIGIN]}."
        )
    if "imported" in run.tags:
        raise InputError(f"the run {run} was imported as its scores, and has no model.")
    if run.tags["status"] in ("failed", "skipped"):
        raise InputError(f"the run {run} has no model: {run.tags['reason']}")
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as folder:
        with opened(home) as client:
            listed = {artifact.path for artifact in client.list_artifacts(run.id)}
            for artifact in listed & {"spec.yaml", "splits.json", MODEL, "search"}:
                download(client, run.id, artifact, Path(folder))
        yield RecordedModel(run, Path(folder), home, store, fold, data, plugins)


@dataclass(frozen=True)
class RecordedModel:
    """One fold's model in `folder`, which is a copy of a run's artifacts and may be changed.

    Its scans come from `store`, or else from the run's dataset, which `data` finds if it has
    moved. `plugins` replace those of the run's spec.
    """

    run: PastRun
    folder: Path
    home: Home
    store: Store
    fold: int | None = None
    data: PathLike | None = None
    plugins: Sequence[PathLike] = ()

    @cached_property
    def spec(self) -> Spec:
        """After a search, each fold has its own."""
        winner = self.folder / f"search/{file_name(self.run.tags['label'])}-fold-{self._fold}.yaml"
        changes: dict[str, object] = {"split.run": self._folds, "test_on": []}
        if self.plugins:
            changes["plugins"] = [*map(str, self.plugins)]
        path = winner if winner.is_file() else self.folder / "spec.yaml"
        return load_spec(path, self.data, None, changes)

    def load(self, scratch: Store, *, trust: bool, to_pass_on: bool = False) -> FittedModel:
        """The model in a store of its own, so that new scans never enter the run's.

        One `to_pass_on`, as a file or to another training, knows the people that it learnt from.
        """
        if not configure_methods(self.spec)[0].backend.segments:
            raise InputError(f"the run {self.run} holds another tool's label maps, and no model.")
        description, state = self._description(), self._place / STATE
        self._complete(description, state)
        for number, member in enumerate(description.members):
            self._complete(member, member_folder(state, number))
        if to_pass_on:
            description.lineage = self._whole_lineage(description)
        for key in description.entries():
            scratch.put_packed(key, self.store.packed(key))
        return FittedModel.restore(description, self.spec.plugins, state, scratch, trust=trust)

    def _whole_lineage(self, saved: Description) -> Lineage:
        """What the model does not list, or the store has lost, comes from its dataset."""
        lineage, runner = saved.lineage, LocalRunner(self.store)
        is_network = find_method(saved.method, self.spec.plugins).kind() == "network"
        if is_network and (not lineage.hashes or self.store.missing(lineage.prepared)):
            with suppress(InputError):
                work = self._work(saved)
                model = untrained(work, runner)
                model.preparation.images(work.learnt_from, runner)
                lineage = lineage if lineage.hashes else model.lineage
        return lineage.with_own_anatomies(saved.supplies.typical, self.store)

    @cached_property
    def _folds(self) -> list[int]:
        return [fold["index"] for fold in json.loads((self.folder / "splits.json").read_text())]

    @cached_property
    def _fold(self) -> int:
        if self.fold is not None and self.fold not in self._folds:
            raise InputError(f"the run {self.run} has the folds {self._folds}, not {self.fold}.")
        return self._folds[0] if self.fold is None else self.fold

    @property
    def _place(self) -> Path:
        return self.folder / MODEL / f"fold-{self._fold}"

    @cached_property
    def _plan(self) -> Plan:
        """Unlabelled scans may be gone: only the lineage has a use for them."""
        dataset = self.spec.dataset
        with suppress(*[InputError] * bool(dataset.unlabelled)):
            return plan_again(self.run, self.spec, self.home)
        changes = {"dataset": dataset.model_copy(update={"unlabelled": None})}
        return plan_again(self.run, self.spec.model_copy(update=changes), self.home)

    def _work(self, saved: Description | None = None) -> MethodFold:
        """That of the run's method, or of the one among its members that was `saved`."""
        plan, label = self._plan, saved and saved.label
        own = next((each for each in plan.methods if each.label == label), plan.methods[0])
        # The spec has the first fold's choices.
        own = replace(own, atlases=saved.atlases) if saved and saved.atlases else own
        return plan.on(own, plan.fold(self._fold))

    def _prepared_again(self, saved: Description | None = None) -> Description:
        return untrained(self._work(saved), LocalRunner(self.store)).description()

    def _description(self) -> Description:
        if self._place.is_dir():
            return Description.read((self._place / DESCRIPTION).read_bytes(), f"the run {self.run}")
        configured = configure_methods(self.spec)[0]
        if configured.backend.learns or configured.members:
            raise InputError(
                f"fold {self._fold} of the run {self.run} is untrained. Choose another --fold."
            )
        again = self._prepared_again()
        again.versions.source_hash = self.run.tags["source_hash"]
        return again

    def _complete(self, saved: Description, state: Path) -> None:
        """Afterwards its state is in that folder, and its reference data in the store."""
        if self.store.missing(saved.supplies.entries()):
            saved.supplies = self._prepared_again(saved).supplies
        saved.lineage = saved.lineage.within(self.store)
        if key := saved.stored_state:
            if not self.store.has(key):
                raise InputError(
                    f"the weights of the run {self.run} hold a mean of its scans, so they were "
                    f"left in its store, and {self.store.storage} lacks them. Give that --storage."
                )
            unpack_state(self.store, State(key, ""), state)
        if backend_for(find_method(saved.method, self.spec.plugins)).prepares:
            with suppress(InputError):
                self._add_typical_scan(saved)

    def _add_typical_scan(self, saved: Description) -> None:
        """It is made at a run's first use, so that no benchmark pays for it."""
        job = BuildTypicalScan(tuple(saved.examples))
        if not job.images or (not self.store.has(job.key) and self.store.missing(job.images)):
            again = self._prepared_again(saved)
            saved.examples, saved.shows, saved.volumes = again.examples, again.shows, again.volumes
            job = BuildTypicalScan(tuple(saved.examples))
        LocalRunner(self.store).run("average the training scans", [job])
        saved.supplies.typical = job.key
