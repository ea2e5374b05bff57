"""The trials of a search. Each runs the pipeline on inner folds, which hold no test case."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.data.splits import Fold
from atlasbench.model.choices import BEST_FUSION
from atlasbench.plugins.finding import find_method
from atlasbench.store import Store, digest
from atlasbench.tuning.inner_folds import inner_folds
from atlasbench.tuning.spaces import Space
from atlasbench_registry.provenance import source_hash


@dataclass(frozen=True)
class Trials:
    """What the trials of one search share."""

    plan: Plan
    folds: list[Fold]
    space: Space
    store: Store
    name: str

    @classmethod
    def of(cls, run: FoldRun, space: Space, store: Store) -> "Trials":
        plan = replace(run.plan, spec=run.plan.spec.model_copy(update={"stress": []}))
        folds = inner_folds(run.fold, plan.dataset.subjects)
        setup = plan.on(run.configured, folds[0]).setup()
        shared = plan.spec.model_dump(mode="json", include={"seed", "scoring", "prepare"})
        searched = (
            space.entry.search,
            space.tune.model_dump(),
            source_hash(run.configured.method),
            setup.recipe_version,
        )
        data = (
            plan.dataset.fingerprint(),
            [*map(asdict, folds)],
            asdict(setup.task),
        )
        shared |= run.configured.file_hashes
        if start := plan.on(run.configured, folds[0]).start:
            shared["start"] = start.weights
        if plan.spec.dataset.unlabelled:
            teacher = source_hash(find_method(BEST_FUSION)), plan.spec.atlases.model_dump()
            shared["unlabelled"] = [*plan.dataset.unlabelled], teacher
        name = digest(shared, run.configured.settings(), searched, data, list(plan.dataset.labels))
        return cls(plan, folds, space, store, name)

    def key(self, drawn: Mapping[str, Any]) -> str:
        return f"search/{digest(self.name, self.space.settings(drawn))}"

    def fold_runs(self, drawn: Mapping[str, Any]) -> list[FoldRun]:
        plan = replace(self.plan, folds=self.folds)
        configured = self.space.configure(plan, self.space.settings(drawn))
        return [FoldRun(self.plan, configured, fold) for fold in self.folds]
