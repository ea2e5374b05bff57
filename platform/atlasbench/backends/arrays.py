"""The back end of methods that segment prepared arrays: fusions, networks and custom methods."""

from pathlib import Path

from atlasbench.backends.backend import Backend, Material, ModelParts, Predictions
from atlasbench.backends.targets import Target, Targets
from atlasbench.io.files import content_hash
from atlasbench.spec.keys import TrainingSpec
from atlasbench.stages.inputs import CaseInput, ExampleInput
from atlasbench.stages.predict import Predict
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.runners import Runner
from atlasbench.stages.states import load_state, reading_state
from atlasbench.stages.train import Train


class ArrayBackend(Backend):
    prepares = True

    def predict(self, model: ModelParts, scans: Targets, runner: Runner) -> Predictions:
        jobs = {
            case: Predict(model.setup, model.state, own, scans[case].image.grid, model.may_use_gpu)
            for case, own in self.prepare(model, scans, runner).items()
        }
        return Predictions.made("predict", jobs, runner)

    def training(
        self, model: ModelParts, material: Material, spec: TrainingSpec, runner: Runner
    ) -> Train:
        parts = material.training, material.validation, material.model_labelled
        scans = [scan for part in parts for scan in part]
        cases = self.prepare(model, {scan.id: Target.of(scan) for scan in scans}, runner)
        labels = model.preparation.labels(scans, runner)
        training, validation, model_labelled = (
            tuple(ExampleInput(cases[scan.id], labels[scan.id]) for scan in part) for part in parts
        )
        setup = model.setup.for_training()
        return Train(setup, training, validation, spec, model_labelled, material.start)

    def prepare(self, model: ModelParts, scans: Targets, runner: Runner) -> dict[str, CaseInput]:
        """Prepare the scans, and register their atlases."""
        images, further = model.preparation.images(scans, runner), {}
        if names := model.setup.task.contrasts:
            spec = model.preparation.spec
            jobs = {
                case: PrepareContrasts(
                    tuple(scan.contrasts[n] for n in names),
                    images[case],
                    spec.n4,
                    scan.image if spec.register_contrasts else None,
                )
                for case, scan in scans.items()
            }
            runner.run("prepare contrasts", jobs.values())
            further = {case: job.key for case, job in jobs.items()}
        pool, least = model.atlases, model.preparation.least_similarity
        warped = pool.register(scans, images, model.setup, least, runner) if pool else {}
        atlases = {case: tuple((j.atlas_id, j.key) for j in own) for case, own in warped.items()}
        return {
            c: CaseInput(c, key, atlases.get(c, ()), further.get(c)) for c, key in images.items()
        }

    def require_usable(self, model: ModelParts, *, trust: bool) -> None:
        if model.state:
            method = model.setup.instantiate()
            with reading_state(method.name, trust=trust):
                load_state(method, model.store, model.state)

    def has_gpu_here(self) -> bool:
        if not self.takes_a_budget:
            return False
        import torch

        return torch.cuda.is_available()

    def file_hashes(self) -> dict[str, str]:
        paths = {name: getattr(self.params, name) for name in sorted(self.params.relative_to_spec)}
        return {name: content_hash(Path(path)) for name, path in paths.items() if path}

    @property
    def learns(self) -> bool:
        return self.method.kind() != "fusion"

    @property
    def takes_a_budget(self) -> bool:
        return self.method.kind() == "network"
