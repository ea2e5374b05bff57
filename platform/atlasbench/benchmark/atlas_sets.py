"""A method's inputs on one fold: its prepared scans, and each target's registered atlases."""

from collections.abc import Iterable, Sequence
from itertools import islice

from atlasbench.backends.atlases import AtlasWarps
from atlasbench.backends.preparation import Preparation
from atlasbench.benchmark.plan import Plan
from atlasbench.data.splits import Fold
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.registration.engines import ENGINES
from atlasbench.stages.atlases.register import Register
from atlasbench.stages.job import Job
from atlasbench.stages.runners import JobRunner


class AtlasSets:
    """Schedules the preparation and the registrations that one method needs on one fold."""

    def __init__(
        self, plan: Plan, configured: ConfiguredMethod, fold: Fold, runner: JobRunner, title: str
    ) -> None:
        self._plan, self._entrant, self._fold = plan, configured, fold
        self._runner, self._title = runner, title
        self._done: dict[str, Job] = {}
        self.scans = Preparation(plan, plan.scans(configured, fold), self._run)

    @property
    def finished(self) -> list[Job]:
        return list(self._done.values())

    def register(self) -> dict[str, list[Register]]:
        """Return each target's finished registrations."""
        plan, configured, store = self._plan, self._entrant, self._runner.store
        targets = self.scans.images(plan.targets(configured, self._fold))
        order = plan.atlas_order(self._fold)
        # The seed is in a registration's key, and repeats share those that it cannot change.
        seed = plan.seed if ENGINES[configured.atlases.registration].draws else plan.spec.seed
        warps = AtlasWarps(configured.atlases, seed, order, self.scans, store, self._run)
        candidates = {t: list(islice(plan.candidates(t, order), warps.considered)) for t in targets}
        if configured.training.recipe != "own" and warps.considered:
            candidates = {
                target: _in_their_places(own, order) for target, own in candidates.items()
            }
        return warps.register(targets, candidates)

    def _run(self, what: str, jobs: Iterable[Job]) -> None:
        if new := [job for job in jobs if job.key not in self._done]:
            self._runner.run(f"{self._title}: {what}", new)
            self._done |= {job.key: job for job in new}


def _in_their_places(atlases: Sequence[str], order: Sequence[str]) -> list[str]:
    """A spare atlas takes the place of the target's own, so no other moves to another channel."""
    usual = order[: len(atlases)]
    spares = (atlas for atlas in atlases if atlas not in usual)
    return [atlas if atlas in atlases else next(spares) for atlas in usual]
