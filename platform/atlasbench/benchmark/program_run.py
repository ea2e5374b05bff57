"""Takes a method that is another program through one fold, up to its predictions."""

from atlasbench.benchmark.plan import Plan
from atlasbench.data.splits import Fold
from atlasbench.errors import InputError
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.stages.predict import Model
from atlasbench.stages.programs.files import images_of
from atlasbench.stages.programs.run import RunProgram, TakeLabelMap, program_jobs, program_of
from atlasbench.stages.programs.train import TrainProgram


def require_programs(plan: Plan) -> None:
    """For a run on this machine. A cluster's nodes may have what its driver lacks."""
    for configured in (each for each in plan.methods if each.method.kind() == "program"):
        if cause := program_of(plan.recipe(configured, plan.folds[0])).why_absent():
            raise InputError(f"method '{configured.label}': {cause}.")


def program_training(plan: Plan, configured: ConfiguredMethod, fold: Fold) -> TrainProgram | None:
    training, validation = (
        tuple(plan.dataset.scans[case] for case in part) for part in plan.examples(configured, fold)
    )
    if not training:
        return None
    return TrainProgram(plan.recipe(configured, fold), training, validation, configured.training)


def program_predictions(
    plan: Plan, configured: ConfiguredMethod, fold: Fold, model: Model | None
) -> tuple[list[RunProgram], dict[str, TakeLabelMap]]:
    recipe = plan.recipe(configured, fold)
    scans = {case: images_of(plan.dataset.scans[case], recipe) for case in fold.test}
    return program_jobs(recipe, model, scans, gpu=configured.training.device != "cpu")
