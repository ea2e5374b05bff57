"""The back end of methods that are other programs, which read and write files."""

import os
from pathlib import Path

from atlasbench.backends.backend import Backend, Material, ModelParts, Predictions
from atlasbench.backends.targets import Targets
from atlasbench.errors import InputError
from atlasbench.io.files import content_hash
from atlasbench.plugins.pickles import HOW_TO_TRUST
from atlasbench.plugins.programs.program import Program
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.inputs import MethodSetup
from atlasbench.stages.programs.run import program_jobs, program_of
from atlasbench.stages.programs.train import TrainProgram
from atlasbench.stages.runners import Runner
from atlasbench.store import digest

_SCRIPTS = (".py", ".sh", ".bash", ".R", ".m", ".pl", ".jl")


class ProgramBackend(Backend):
    method: type[Program]

    def predict(self, model: ModelParts, scans: Targets, runner: Runner) -> Predictions:
        names = model.setup.task.contrasts
        files = {c: (scan.image, *(scan.contrasts[n] for n in names)) for c, scan in scans.items()}
        calls, taken = program_jobs(model.setup, model.state, files, gpu=model.may_use_gpu)
        by_case = {case: call for call in calls for case in call.case_ids}
        called = Predictions.made("run the program", by_case, runner)
        found = Predictions.made("predict", {case: taken[case] for case in called.jobs}, runner)
        return Predictions(found.jobs, found.failure or called.failure)

    def training(
        self, model: ModelParts, material: Material, spec: TrainingSpec, runner: Runner
    ) -> TrainProgram:
        return TrainProgram(model.setup, tuple(material.training), tuple(material.validation), spec)

    def require_usable(self, model: ModelParts, *, trust: bool) -> None:
        if not trust:
            raise InputError(
                "the model would run a command on this machine: "
                f"{program_of(model.setup).summary()!a}. If you trust whoever made it, "
                f"{HOW_TO_TRUST}."
            )
        if cause := self.why_absent(model.setup):
            raise InputError(f"the model cannot run here: {cause}.")

    def why_absent(self, setup: MethodSetup) -> str:
        return program_of(setup).why_absent()

    @property
    def usual_steps_on_a_gpu(self) -> int | None:
        return self.method.usual_steps_on_a_gpu

    def has_gpu_here(self) -> bool:
        return self.method.wants_gpu(self.params) and Path("/dev/nvidiactl").exists()

    def settled(self, training: TrainingSpec, source: str) -> TrainingSpec:
        if self.learns and training.workers > 1:
            raise InputError(
                f"{source}: a program trains in one process. Set its training.workers: 1."
            )
        if self.method.wants_gpu(self.params):
            return training
        return training.model_copy(update={"device": "cpu"})

    def file_hashes(self) -> dict[str, str]:
        given = {name: getattr(self.params, name) for name in sorted(self.params.relative_to_spec)}
        return {name: _scripts_hash(own) for name, own in given.items() if isinstance(own, list)}

    @property
    def learns(self) -> bool:
        return self.method.trains(self.params)

    @property
    def takes_a_seed(self) -> bool:
        return self.method.draws(self.params)

    @property
    def knows_every_label(self) -> bool:
        return not self.learns

    @property
    def trained_elsewhere(self) -> bool:
        """A program that learns nothing here may have seen the test cases before."""
        return self.method.trained_elsewhere or not self.learns

    @property
    def runs_a_program(self) -> bool:
        return True


def _scripts_hash(arguments: list[str]) -> str:
    """An edited script must run again. Other files among the arguments may be logs."""
    scripts = (Path(each) for each in arguments if each.startswith("/") and each.endswith(_SCRIPTS))
    return digest([content_hash(path) for path in scripts if os.path.isfile(path)])  # noqa: PTH113
