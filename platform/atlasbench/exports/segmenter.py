"""Segments new scans in this process, through the same stages as a benchmark."""

from collections.abc import Sequence
from pathlib import Path

from atlasbench.data.cases import CheckedFile
from atlasbench.errors import InputError, describe, warn
from atlasbench.exports.description import Description, ReferenceData
from atlasbench.exports.pickles import PickleRefusedError, refusing_pickles
from atlasbench.imaging.volumes import LabelMap
from atlasbench.io.home import PathLike
from atlasbench.io.limits import require_few_voxels
from atlasbench.pipeline.atlas_warps import AtlasWarps
from atlasbench.plugins.calling import learns
from atlasbench.plugins.finding import find_method
from atlasbench.spec.validation import validated
from atlasbench.stages.inputs import CaseInput, Recipe
from atlasbench.stages.job import Worker
from atlasbench.stages.predict import segment
from atlasbench.stages.prepare import PrepareImage
from atlasbench.stages.register import Registration
from atlasbench.stages.runners import LocalRunner
from atlasbench.store import Store
from atlasbench.store.facts import RegistrationFacts
from atlasbench.training.whole_brain import WHOLE_BRAIN_VERSION
from atlasbench_registry import Method
from atlasbench_registry.provenance import known_hashes
from atlasbench_registry.threads import reserved_threads, thread_count


class Segmenter:
    """An exported method, ready to segment scans.

    `store` holds its reference data. Only with `trust` may `state` hold pickles.
    """

    def __init__(
        self,
        description: Description,
        state: Path,
        store: Store,
        plugins: Sequence[PathLike],
        *,
        trust: bool,
    ) -> None:
        self._description, self._store = description, store
        self._supplies = description.supplies or ReferenceData()
        method = find_method(description.method, plugins)
        if description.source_hash not in known_hashes(method):
            warn(f"the code of '{method.name}' has changed since its run, so results may differ.")
        if description.recipe != "own" and description.recipe_version > WHOLE_BRAIN_VERSION:
            raise InputError("the model's recipe is from a newer atlasbench. Upgrade to use it.")
        params = validated(method.params_model(), description.params, f"method '{method.name}'")
        self._recipe = Recipe(
            method, params, description.task, description.ids, training=description.recipe
        )
        self._method = self._loaded(state, trust)
        self._runner = LocalRunner(store)

    def segment(self, name: str, image: CheckedFile, mask: CheckedFile | None) -> LabelMap:
        prepare = PrepareImage(image, mask, self._description.prepare)
        require_few_voxels(prepare.grid.shape, f"prepared, {image.path}", "Check its spacing.")
        try:
            case = self._case(name, prepare)
            self._warn_of_registrations(image.path)
            worker = Worker(self._store, thread_count(), gpu=self._has_gpu())
            with reserved_threads(worker.cpus):
                return segment(self._method, self._recipe, case, image.grid, worker)
        finally:
            # What concerns the atlases alone serves the next scan too.
            for job in self._runner.performed:
                if job.stage == "prepare" or getattr(job, "target_id", None) == name:
                    self._store.remove(job.key)
            self._runner.performed.clear()

    def _case(self, name: str, prepare: PrepareImage) -> CaseInput:
        supplies, spec = self._supplies, self._description.atlases
        targets = supplies.fitted.apply({name: prepare}, self._runner.run)
        if spec is None:
            return CaseInput(name, targets[name], ())
        seed = self._description.task.seed
        sets = AtlasWarps(spec, seed, supplies.order, supplies, self._store, self._runner.run)
        jobs = sets.register(targets, {name: supplies.order[: sets.considered]})[name]
        return CaseInput(name, targets[name], tuple((job.atlas_id, job.key) for job in jobs))

    def _warn_of_registrations(self, path: Path) -> None:
        made = [job.key for job in self._runner.performed if isinstance(job, Registration)]
        facts = self._store.facts_of(made, RegistrationFacts).values()
        if problems := [each["problem"] for each in facts if each["problem"]]:
            warn(
                f"{path}: {len(problems)} of {len(made)} registrations are doubtful "
                f"({problems[0]}). Look at its overlay."
            )

    def _has_gpu(self) -> bool:
        if self._method.kind() != "network":
            return False
        import torch

        return torch.cuda.is_available()

    def _loaded(self, state: Path, trust: bool) -> Method:
        method = self._recipe.instantiate()
        try:
            if learns(method) and trust:
                method.load(state)
            elif learns(method):
                with refusing_pickles():
                    method.load(state)
        except PickleRefusedError as error:
            raise InputError(
                f"the state of '{method.name}' is a pickle (of {error}), which could run any code. "
                "If you trust whoever made the file, pass --trust."
            ) from None
        except Exception as error:
            raise InputError(f"'{method.name}' cannot load its state: {describe(error)}") from error
        return method
