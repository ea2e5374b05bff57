"""Lists a method's runs: one for each fold and repeat."""

from dataclasses import replace

from atlasbench.data.splits import Fold
from atlasbench.pipeline.configured import ConfiguredMethod
from atlasbench.pipeline.fold_run import FoldRun
from atlasbench.pipeline.plan import Plan
from atlasbench.plugins.programs.program import Program
from atlasbench.registration.engines import ENGINES
from atlasbench_registry.provenance import is_built_in


class Repeats:
    """The runs of a plan's methods. A repeat that cannot differ has the first one's jobs."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._seeded = [plan, *(replace(plan, repeat=r) for r in range(1, plan.spec.repeats))]

    def of(self, configured: ConfiguredMethod) -> list[FoldRun]:
        repeats = range(repeat_count(self._plan, configured))
        return [self.run(configured, fold, r) for r in repeats for fold in self._plan.folds]

    def run(self, configured: ConfiguredMethod, fold: Fold, repeat: int) -> FoldRun:
        differs = repeat and _can_differ(self._plan, configured, fold)
        return FoldRun(self._seeded[repeat] if differs else self._plan, configured, fold, repeat)


def repeat_count(plan: Plan, configured: ConfiguredMethod) -> int:
    """Label maps of a tool that takes no seed from us say nothing of its other trainings."""
    method = configured.method
    is_fixed = issubclass(method, Program) and not method.draws(configured.params)
    return 1 if is_fixed or method.kind() == "external" else plan.spec.repeats


def _can_differ(plan: Plan, configured: ConfiguredMethod, fold: Fold) -> bool:
    """No shipped label fusion draws anything but its atlases. A plugin may."""
    method, atlases = configured.method, configured.atlases
    if not (is_built_in(method) and method.kind() == "fusion"):
        return True
    if atlases.mirror or atlases.via == "template" or atlases.selection == "similarity":
        return True
    left_over = (len([*plan.candidates(case, fold.atlases)]) != atlases.count for case in fold.test)
    return ENGINES[atlases.registration].draws or any(left_over)
