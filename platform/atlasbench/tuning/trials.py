"""The trials of a search. Each runs one fold's pipeline, scored on validation cases."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.data.splits import Fold
from atlasbench.store import Store, digest
from atlasbench.tuning.spaces import Space
from atlasbench_registry.provenance import source_hash


@dataclass(frozen=True)
class Trials:
    """What the trials of one search share. `fold` holds no test case."""

    plan: Plan
    fold: Fold
    space: Space
    store: Store
    name: str

    @classmethod
    def of(cls, run: FoldRun, space: Space, store: Store) -> "Trials":
        plan = replace(run.plan, spec=run.plan.spec.model_copy(update={"stress": []}))
        fold = replace(run.fold, test=run.fold.validation)
        setup = plan.on(run.configured, fold).setup()
        shared = plan.spec.model_dump(mode="json", include={"seed", "scoring", "prepare"})
        searched = (
            space.entry.search,
            space.tune.model_dump(),
            source_hash(run.configured.method),
            setup.recipe_version,
        )
        data = (
            plan.dataset.fingerprint(),
            asdict(fold),
            asdict(setup.task),
        )
        shared |= run.configured.file_hashes
        name = digest(shared, run.configured.settings(), searched, data, list(plan.dataset.labels))
        return cls(plan, fold, space, store, name)

    def key(self, drawn: Mapping[str, Any]) -> str:
        return f"search/{digest(self.name, self.space.settings(drawn))}"

    def fold_run(self, drawn: Mapping[str, Any]) -> FoldRun:
        return FoldRun(
            self.plan, self.space.configure(self.plan, self.space.settings(drawn)), self.fold
        )
