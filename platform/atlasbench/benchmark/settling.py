"""Applies the platform's choices to a method, and checks it against the folds."""

from collections import Counter
from dataclasses import replace
from typing import Any

from atlasbench.backends.atlases import labels_pair_up
from atlasbench.benchmark.durations import step_seconds, worded
from atlasbench.benchmark.plan import Plan
from atlasbench.data.cases import Dataset
from atlasbench.data.labels.maps import merged_away
from atlasbench.data.splits import Fold
from atlasbench.errors import InputError
from atlasbench.model import choices
from atlasbench.model.configured import ConfiguredMethod, configure_method
from atlasbench.model.recipes import chosen_params, whole_brain_form
from atlasbench.model.step_costs import step_bytes
from atlasbench.plugins.ensemble import EnsembleParams
from atlasbench.plugins.programs.command import CommandParams
from atlasbench.plugins.time_limits import time_limit
from atlasbench.spec.keys import AugmentSpec, MethodSpec
from atlasbench.stages.runners import LocalRunner
from atlasbench_registry.provenance import is_built_in

_TOO_FEW = "it needs more labelled subjects"


def settled(plan: Plan, configured: ConfiguredMethod, fold: Fold | None = None) -> ConfiguredMethod:
    """The method with every setting, chosen on the training side of `fold` or of the first."""
    given = replace(configured.given or configured, label=configured.label)
    own, fold = replace(given, given=given), fold or plan.folds[0]
    needs_training_cases = own.backend.learns and not own.method.needs.examples
    if needs_training_cases and not all(each.train for each in plan.folds):
        own = replace(own, unfit=_TOO_FEW if plan.labelled else "no case is marked 'train'")
    if isinstance(own.params, EnsembleParams) and not own.params.members and not given.unfit:
        own = _with_fair_candidates(plan, own)
    if isinstance(own.params, CommandParams) and plan.dataset.merge:
        own = replace(own, params=_with_merged_ids(plan.dataset, own.params, own.label))
    if unlabelled := plan.on(own, fold).unlabelled:
        own = _with_teacher(plan, own, fold, len(unlabelled))
    at = situation(plan, own, fold)
    if own.method.needs.atlases:
        own = _with_atlases(plan, own, fold, at)
    own = _with_recipe(plan, own, fold, at)
    if not (own.training.steps or own.training.minutes):
        own = _with_budget(plan, own, fold, at)
    own = _with_gpu_share(plan, own, fold, at)
    return replace(own, unfit=given.unfit or own.unfit)


def situation(plan: Plan, configured: ConfiguredMethod, fold: Fold) -> choices.Situation:
    work, device = plan.on(configured, fold), configured.training.device
    task = work.task()
    shape = work.preparation.spec.crop_size or task.shape
    memory = plan.gpu_memory or choices.ASSUMED_GPU_MEMORY * (device == "gpu")
    scans = len(work.examples[0] or fold.train)
    return choices.Situation(scans, shape, task.spacing, memory * (device != "cpu"))


def _with_fair_candidates(plan: Plan, own: ConfiguredMethod) -> ConfiguredMethod:
    """A member whose start may know the validation cases would be chosen for that."""
    scans = [plan.dataset.scans[case] for fold in plan.folds for case in fold.validation]

    def is_fair(member: ConfiguredMethod) -> bool:
        start = plan.starts.get(member.training.start_from or "")
        return not start or (start.lineage.is_whole and not any(map(start.lineage.has, scans)))

    if all(fold.validation for fold in plan.folds):
        if members := tuple(filter(is_fair, own.members)):
            return replace(own, members=members)
        return replace(own, unfit="every other method may have learnt from the validation cases")
    if plan.labelled:
        return replace(own, unfit=_TOO_FEW)
    raise InputError(
        f"method '{own.label}' chooses its members on validation cases, and the split has none. "
        "Raise split.validation, or give params.members."
    )


def _with_merged_ids(dataset: Dataset, params: CommandParams, label: str) -> CommandParams:
    """A program that learns nothing here knows nothing of `dataset.merge`."""
    if params.train and not params.ids:
        return params
    gone = merged_away(dataset.merge, dataset.labels)
    if not params.ids and (both := [a for a, b in dataset.merge if a != b and a not in gone]):
        raise InputError(
            f"method '{label}': {both[0]} is an id both before and after dataset.merge. Give "
            "params.ids, from the program's ids to the merged ones."
        )
    ids = params.ids or {i: i for i in (*dataset.labels, *gone)}
    return params.model_copy(update={"ids": {old: gone.get(new, new) for old, new in ids.items()}})


def _with_teacher(plan: Plan, own: ConfiguredMethod, fold: Fold, scans: int) -> ConfiguredMethod:
    entry = MethodSpec(name=choices.BEST_FUSION)
    own = replace(own, teacher=settled(plan, configure_method(plan.spec, entry), fold))
    return own.because(f"also learns from {scans} scans that {choices.BEST_FUSION} labels")


def _with_atlases(
    plan: Plan, own: ConfiguredMethod, fold: Fold, at: choices.Situation
) -> ConfiguredMethod:
    """Every target gets the same number, but for the examples of a fusion that learns."""
    available, target = min(
        (len(each.atlases) - of_subject[scan.subject], case)
        for each in plan.folds
        for of_subject in [Counter(plan.dataset.scans[atlas].subject for atlas in each.atlases)]
        for work in [plan.on(own, each)]
        for case, scan in (work.test if own.method.needs.examples else work.targets).items()
    )
    wanted, is_affine = own.atlases.count, own.method.needs.atlases == "affine"
    if wanted and wanted > available and not (plan.labelled or own.unfit):
        raise InputError(
            f"method '{own.label}': atlases.count is {wanted}, but '{target}' can have only "
            f"{available} atlases of other subjects. Lower atlases.count, or add training cases."
        )
    if not available:
        return replace(own, unfit=_TOO_FEW)
    most = choices.atlas_count(at, trains=own.backend.takes_a_budget, affine=is_affine)
    chosen: dict[str, Any] = {"count": min(wanted or most, available)}
    is_open = not (wanted or is_affine or "mirror" in own.atlases.model_fields_set)
    if is_open and len(fold.atlases) <= choices.MOST_TO_MIRROR:
        chosen["mirror"] = _may_mirror(plan, own, fold)
    own = replace(own, atlases=own.atlases.model_copy(update=chosen))
    if wanted:
        return own
    why = "all that there are" if available <= most else "more would cost more than they gain"
    if chosen.get("mirror"):
        why = "as they are few, and their labels pair up"
    return own.because(
        f"{chosen['count']} atlases{' and their mirror images' * own.atlases.mirror}: {why}"
    )


def _may_mirror(plan: Plan, own: ConfiguredMethod, fold: Fold) -> bool:
    """Only whole brains or heads. The run reuses the pairing that this finds."""
    work = plan.on(own, fold)
    preparation = work.preparation
    if plan.store is None or preparation.spec.learns or preparation.shows not in ("brain", "head"):
        return False
    runner = LocalRunner(plan.store)
    runner.run("prepare", preparation.example_jobs(work.training_side))
    return labels_pair_up(work.atlases, work.ids, preparation, runner)


def _with_recipe(
    plan: Plan, own: ConfiguredMethod, fold: Fold, at: choices.Situation
) -> ConfiguredMethod:
    training = own.training
    if own.method.kind() != "network" or training.recipe == "own":
        return _trained(own, recipe="own")
    augment = choices.augmentation(at) | training.augment.model_dump(exclude_unset=True)
    own = _trained(own, augment=AugmentSpec.model_validate(augment))
    if "validations" not in training.model_fields_set:
        own = _trained(own, validations=choices.validations(at, is_searched=own.is_searched))
    recipe = "own" if whole_brain_form(own.method) == "own" else "whole-brain"
    guided = _trained(own, recipe=recipe)
    guided = replace(guided, params=(params := chosen_params(plan.on(guided, fold).setup(), at)))
    if training.recipe == "auto" and not _can_take_the_recipe(plan, guided, fold):
        return _trained(own, recipe="own").because("its own recipe: its loss cannot take ours")
    values = params.model_dump(include=params.model_fields_set - own.params.model_fields_set)
    sizes = [f"{name} {values[name]}" for name in ("channels", "batch_size") if name in values]
    sizes += ["patch " + "×".join(map(str, values["patch"]))] if "patch" in values else []
    return guided.because(f"{', '.join(sizes)}: sized for the device") if sizes else guided


def _can_take_the_recipe(plan: Plan, own: ConfiguredMethod, fold: Fold) -> bool:
    if is_built_in(own.method) or not _applies(plan, own, fold):
        return True
    from atlasbench.training.whole_brain.choice import hides_its_loss

    with time_limit(network := plan.on(own, fold).setup().instantiate()):
        return not hides_its_loss(network)


def _with_budget(
    plan: Plan, own: ConfiguredMethod, fold: Fold, at: choices.Situation
) -> ConfiguredMethod:
    fix = "Set training.steps or training.minutes to run it anyway"
    if usual := own.backend.usual_steps_on_a_gpu:
        if at.gpu:
            return _trained(own, steps=usual).because(f"its usual {usual:,} steps")
        return replace(own, unfit=f"it needs {usual:,} steps on a GPU. {fix}")
    if own.method.kind() != "network" or not _applies(plan, own, fold):
        return _trained(own, steps=choices.USUAL_STEPS)
    cuts_its_own = whole_brain_form(own.method) == "own"
    has_prior = own.recipe_name == "whole-brain" or (cuts_its_own and own.method.needs.atlases)
    steps = choices.steps(at, starts_from_a_prior=bool(has_prior))
    if not at.gpu:
        seconds = steps * step_seconds(plan.on(own, fold).setup(), gpu=False)
        if seconds > 60 * choices.LONGEST_MINUTES_ON_A_CPU:
            need = f"about {steps:,} steps to learn, which take {worded(seconds)} on this CPU"
            return replace(own, unfit=f"it needs {need}. {fix}")
    return _trained(own, steps=steps).because(f"{steps:,} steps: enough to learn")


def _with_gpu_share(
    plan: Plan, own: ConfiguredMethod, fold: Fold, at: choices.Situation
) -> ConfiguredMethod:
    """A budget in minutes gets a whole GPU, or its steps would depend on its neighbours."""
    training = own.training
    is_open = (
        training.steps and training.workers == 1 and "gpu_share" not in training.model_fields_set
    )
    if not (is_open and at.gpu and own.method.kind() == "network") or own.unfit:
        return own
    share = choices.gpu_share(at, step_bytes(plan.on(own, fold).setup()))
    if share == 1:
        return own
    return _trained(own, gpu_share=share).because(f"{share:g} of a GPU: its steps are small")


def _applies(plan: Plan, own: ConfiguredMethod, fold: Fold) -> bool:
    """A plugin that raises here fails in its own run, and the others go on."""
    try:
        return not plan.on(own, fold).skip_reason()
    except Exception:
        return False


def _trained(own: ConfiguredMethod, **changes: object) -> ConfiguredMethod:
    return replace(own, training=own.training.model_copy(update=changes))
