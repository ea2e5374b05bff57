"""Lists the runs of a plan: for each number of labelled subjects, method, repeat and fold."""

from dataclasses import replace

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.data.splits import Fold, labelled_subjects, with_fewer_subjects
from atlasbench.errors import InputError
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.plugins.programs.program import Program
from atlasbench.registration.engines import ENGINES
from atlasbench_registry.provenance import is_built_in


def labelled_plans(plan: Plan) -> list[Plan]:
    """One for each value of `split.labelled`, whose spec then lists that value alone."""
    plans, subjects = [], plan.dataset.subjects
    for value in plan.spec.split.labelled or ["all"]:
        count = None if value == "all" else value
        split = plan.spec.split.model_copy(update={"labelled": count and [count]})
        own = replace(plan, spec=plan.spec.model_copy(update={"split": split}), labelled=count)
        for fold in plan.folds:
            if count and count > (there := len(labelled_subjects(fold, subjects))):
                raise InputError(
                    f"split.labelled asks for {count} subjects, and fold {fold.index} has {there} "
                    "to learn from. Lower it, or write 'all'."
                )
        plans.append(_drawn(replace(own, whole_folds=plan.folds), 0))
    return plans


class Repeats:
    """The runs of a plan's methods. A repeat that cannot differ has the first one's jobs."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._seeded = [plan, *(_drawn(plan, r) for r in range(1, plan.spec.repeats))]

    def of(self, configured: ConfiguredMethod) -> list[FoldRun]:
        repeats = range(repeat_count(self.plan, configured))
        return [self.run(configured, fold, r) for r in repeats for fold in self.plan.folds]

    def run(self, configured: ConfiguredMethod, fold: Fold, repeat: int) -> FoldRun:
        if not (repeat and _can_differ(self.plan, configured, fold)):
            return FoldRun(self.plan, configured, fold, repeat)
        own = self._seeded[repeat]
        fitted = own.fitted(configured) if own.labelled else configured
        return FoldRun(own, fitted, own.fold(fold.index), repeat)


def repeat_count(plan: Plan, configured: ConfiguredMethod) -> int:
    """Label maps of a tool that takes no seed from us say nothing of its other trainings."""
    method = configured.method
    is_fixed = issubclass(method, Program) and not method.draws(configured.params)
    is_fixed &= not (plan.labelled and configured.learns)
    return 1 if is_fixed or method.kind() == "external" else plan.spec.repeats


def _drawn(plan: Plan, repeat: int) -> Plan:
    """Each repeat draws its labelled subjects anew: which they are is most of a few's luck."""
    if not plan.labelled:
        return replace(plan, repeat=repeat)
    subjects = plan.dataset.subjects
    folds = [with_fewer_subjects(f, subjects, plan.labelled, repeat) for f in plan.whole_folds]
    plan = replace(plan, folds=folds, repeat=repeat)
    return replace(plan, methods=[*map(plan.fitted, plan.methods)])


def _can_differ(plan: Plan, configured: ConfiguredMethod, fold: Fold) -> bool:
    """No shipped label fusion draws anything but its atlases. A plugin may."""
    method, atlases = configured.method, configured.atlases
    if plan.labelled or not (is_built_in(method) and method.kind() == "fusion"):
        return True
    if atlases.mirror or atlases.via == "template" or atlases.selection == "similarity":
        return True
    left_over = (len([*plan.candidates(case, fold.atlases)]) != atlases.count for case in fold.test)
    return ENGINES[atlases.registration].draws or any(left_over)
