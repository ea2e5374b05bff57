"""Segments new scans with an exported method that is another program."""

from pathlib import Path

from atlasbench.errors import InputError
from atlasbench.imaging.volumes import LabelMap
from atlasbench.stages.inputs import Recipe
from atlasbench.stages.job import Worker
from atlasbench.stages.predict import Model, stored_prediction
from atlasbench.stages.programs.files import Images
from atlasbench.stages.programs.run import program_jobs, program_of
from atlasbench.stages.states import pack_folder
from atlasbench.store import Store
from atlasbench_registry.threads import thread_count

HOW_TO_TRUST = "pass --trust, or give MLflow model_config={'trust': True}"
_MODEL = "train/exported"


class ExportedProgram:
    """It is refused without `trust`, before anything of it has run."""

    def __init__(self, recipe: Recipe, state: Path, store: Store, *, trust: bool) -> None:
        program = program_of(recipe)
        if not trust:
            raise InputError(
                f"the model would run a command on this machine: {program.summary()!a}. If you "
                f"trust whoever made it, {HOW_TO_TRUST}."
            )
        if cause := program.why_absent():
            raise InputError(f"the model cannot run here: {cause}.")
        self._recipe, self._store, self._model = recipe, store, None
        if program.trains(recipe.params):
            store.put(_MODEL, pack_folder(state), compress=False)
            self._model = Model(_MODEL, "")
        self._gpu = program.wants_gpu(recipe.params) and Path("/dev/nvidiactl").exists()

    def segment(self, name: str, images: Images) -> LabelMap:
        (call,), taken = program_jobs(self._recipe, self._model, {name: images}, gpu=self._gpu)
        try:
            for job in (call, taken[name]):
                job.perform(Worker(self._store, thread_count(), self._gpu))
            return stored_prediction(self._store, taken[name].key)
        finally:
            for job in (call, taken[name]):
                self._store.remove(job.key)
