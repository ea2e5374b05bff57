"""Reads a recorded run's fitted model back."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from atlasbench.backends.choice import backend_for
from atlasbench.errors import InputError
from atlasbench.io.files import file_name
from atlasbench.io.home import Home, PathLike
from atlasbench.model.configured import configure_methods
from atlasbench.model.description import DESCRIPTION, STATE, Description
from atlasbench.model.fitted import FittedModel
from atlasbench.model.fitting import untrained
from atlasbench.plugins.finding import find_method
from atlasbench.spec.keys import Spec
from atlasbench.spec.loading import load_spec
from atlasbench.stages.prepare.typical_scan import BuildTypicalScan
from atlasbench.stages.runners import LocalRunner
from atlasbench.stages.states import State, unpack_state
from atlasbench.store import Store
from atlasbench.tracking.client import opened
from atlasbench.tracking.layout import MODEL
from atlasbench.tracking.read.past_runs import PastRun, plan_again
from atlasbench.tracking.transfer import download


def download_run(run: PastRun, home: Home, folder: Path) -> None:
    """Copy the artifacts that `RecordedModel` reads."""
    if "imported" in run.tags:
        raise InputError(f"the run {run} was imported as its scores, and has no model.")
    if run.tags["status"] in ("failed", "skipped"):
        raise InputError(f"the run {run} has no model: {run.tags['reason']}")
    with opened(home) as client:
        listed = {artifact.path for artifact in client.list_artifacts(run.id)}
        for artifact in listed & {"spec.yaml", "splits.json", MODEL, "search"}:
            download(client, run.id, artifact, folder)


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
        changes: dict[str, object] = {"split.run": self._folds}
        if self.plugins:
            changes["plugins"] = [*map(str, self.plugins)]
        path = winner if winner.is_file() else self.folder / "spec.yaml"
        return load_spec(path, self.data, None, changes)

    def load(self, scratch: Store, *, trust: bool) -> FittedModel:
        """The model in a store of its own, so that new scans never enter the run's."""
        method = find_method(self.spec.methods[0].name, self.spec.plugins)
        backend = backend_for(method)
        if not backend.segments:
            raise InputError(f"the run {self.run} holds another tool's label maps, and no model.")
        description = self._description()
        if key := description.stored_state:
            if not self.store.has(key):
                raise InputError(
                    f"the weights of the run {self.run} hold a mean of its scans, so they were "
                    f"left in its store, and {self.store.storage} lacks them. Give that --storage."
                )
            unpack_state(self.store, State(key, ""), self._place / STATE)
        if backend.prepares:
            with suppress(InputError):
                self._add_typical_scan(description)
        for key in description.supplies.entries():
            scratch.put_packed(key, self.store.packed(key))
        return FittedModel.restore(description, method, self._place / STATE, scratch, trust=trust)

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
    def _prepared_again(self) -> Description:
        plan = plan_again(self.run, self.spec, self.home)
        work = plan.on(plan.methods[0], plan.fold(self._fold))
        return untrained(work, LocalRunner(self.store)).description()

    def _description(self) -> Description:
        """Its reference data is in the store afterwards."""
        if not self._place.is_dir():
            if configure_methods(self.spec)[0].backend.learns:
                raise InputError(
                    f"fold {self._fold} of the run {self.run} is untrained. Choose another --fold."
                )
            self._prepared_again.versions.source_hash = self.run.tags["source_hash"]
            return self._prepared_again
        saved = Description.read((self._place / DESCRIPTION).read_bytes(), f"the run {self.run}")
        if self.store.missing(saved.supplies.entries()):
            saved.supplies = self._prepared_again.supplies
        return saved

    def _add_typical_scan(self, saved: Description) -> None:
        """It is made at a run's first use, so that no benchmark pays for it."""
        job = BuildTypicalScan(tuple(saved.examples))
        if not job.images or (not self.store.has(job.key) and self.store.missing(job.images)):
            again = self._prepared_again
            saved.examples, saved.shows, saved.volumes = again.examples, again.shows, again.volumes
            job = BuildTypicalScan(tuple(saved.examples))
        LocalRunner(self.store).run("average the training scans", [job])
        saved.supplies.typical = job.key
