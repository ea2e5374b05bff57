"""A method's inputs on one fold: its prepared scans, and each target's registered atlases."""

from collections.abc import Iterable
from itertools import islice

from atlasbench.atlas_warps import AtlasWarps
from atlasbench.cluster.executor import Executor
from atlasbench.data.splits import Fold
from atlasbench.plan import Entrant, Plan
from atlasbench.preparation import Preparation
from atlasbench.stages.job import Job
from atlasbench.stages.register import Register


class AtlasSets:
    def __init__(
        self, plan: Plan, entrant: Entrant, fold: Fold, executor: Executor, title: str
    ) -> None:
        self._plan, self._entrant, self._fold = plan, entrant, fold
        self._executor, self._title = executor, title
        self._done: dict[str, Job] = {}
        self.scans = Preparation(plan, fold, self._run)

    @property
    def finished(self) -> list[Job]:
        return list(self._done.values())

    def register(self) -> dict[str, list[Register]]:
        """Return each target's finished registrations."""
        plan, entrant, store = self._plan, self._entrant, self._executor.store
        targets = self.scans.images(plan.targets(entrant, self._fold))
        order = plan.atlas_order(self._fold)
        warps = AtlasWarps(entrant.atlases, plan.spec.seed, order, self.scans, store, self._run)
        candidates = {t: list(islice(plan.candidates(t, order), warps.considered)) for t in targets}
        return warps.register(targets, candidates)

    def _run(self, what: str, jobs: Iterable[Job]) -> None:
        if new := [job for job in jobs if job.key not in self._done]:
            self._executor.run(f"{self._title}: {what}", new)
            self._done |= {job.key: job for job in new}
