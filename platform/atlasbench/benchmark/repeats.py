"""Lists the runs of a plan: for each number of labelled subjects, method, repeat and fold."""

from collections import Counter
from dataclasses import replace

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.settling import settled
from atlasbench.data.splits import Fold, labelled_subjects, with_fewer_subjects
from atlasbench.errors import InputError
from atlasbench.model.configured import ConfiguredMethod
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
        """Each fold has its own choices, since one's training cases are another's test cases."""
        is_new = repeat and _can_differ(self.plan, configured, fold)
        own = self._seeded[repeat] if is_new else self.plan
        if fold.index != own.folds[0].index or (is_new and own.labelled):
            chooser = own if own.labelled else self.plan
            configured = settled(chooser, configured, chooser.fold(fold.index))
        return FoldRun(own, configured, own.fold(fold.index), repeat)


def repeat_count(plan: Plan, configured: ConfiguredMethod) -> int:
    """A tool that takes no seed from us would only give the same label maps again."""
    backend = configured.backend
    return plan.spec.repeats if backend.takes_a_seed or (plan.labelled and backend.learns) else 1


def _drawn(plan: Plan, repeat: int) -> Plan:
    """Each repeat draws its labelled subjects anew: with few, that choice matters most."""
    if not plan.labelled:
        return replace(plan, repeat=repeat)
    subjects = plan.dataset.subjects
    folds = [with_fewer_subjects(f, subjects, plan.labelled, repeat) for f in plan.whole_folds]
    plan = replace(plan, folds=folds, repeat=repeat)
    return replace(plan, methods=[settled(plan, each) for each in plan.methods])


def _can_differ(plan: Plan, configured: ConfiguredMethod, fold: Fold) -> bool:
    """No shipped label fusion draws anything but its atlases. A plugin may."""
    method, atlases = configured.method, configured.atlases
    if (
        plan.labelled
        or configured.backend.learns
        or not (is_built_in(method) and method.needs.atlases)
    ):
        return True
    if atlases.mirror or atlases.via == "template" or atlases.selection == "similarity":
        return True
    scans = plan.dataset.scans
    of_subject = Counter(scans[atlas].subject for atlas in fold.atlases)
    available = (len(fold.atlases) - of_subject[scans[case].subject] for case in fold.test)
    return ENGINES[atlases.registration].draws or any(count != atlases.count for count in available)
