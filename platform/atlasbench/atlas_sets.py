"""Chooses each target's atlases and has them registered."""

from collections.abc import Iterable
from typing import Any

from atlasbench.cluster.executor import Executor
from atlasbench.data.splits import Fold, shuffled
from atlasbench.plan import Entrant, Plan
from atlasbench.stages.job import Job
from atlasbench.stages.register import FindTransform, Register
from atlasbench.stages.similarity import RankAtlases, Thumbnail


class AtlasSets:
    """A target takes its atlases from the front of one order, so that smaller sets are nested.

    The random order is the same for all targets and folds, which then share registrations. Its
    first scan is the template.
    """

    def __init__(
        self, plan: Plan, entrant: Entrant, fold: Fold, executor: Executor, title: str
    ) -> None:
        self._plan, self._spec, self._executor, self._title = plan, entrant.atlases, executor, title
        order = shuffled(fold.atlases, "atlases", plan.spec.seed)
        self._template = order[0]
        self._candidates = {t: plan.candidates(t, order) for t in plan.targets(entrant, fold)}
        self.finished: list[Job] = []

    def register(self) -> dict[str, list[Register]]:
        """Return each target's finished registrations."""
        plan, spec = self._plan, self._spec
        ranked = self._by_similarity() if spec.selection == "similarity" else self._candidates
        chosen = {target: atlases[: spec.count] for target, atlases in ranked.items()}
        used = sorted({self._template}.union(*chosen.values()))
        self._run("prepare atlases", [jobs[a] for a in used for jobs in (plan.images, plan.labels)])
        legs = {}
        if spec.via == "template":
            inward = {t: FindTransform(**self._pair(t, self._template)) for t in chosen}
            outward = {a: FindTransform(**self._pair(self._template, a)) for a in used}
            self._run("register to template", [*inward.values(), *outward.values()])
            legs = {(t, a): (inward[t].key, outward[a].key) for t in chosen for a in chosen[t]}
        registrations = {
            target: [
                Register(
                    **self._pair(target, atlas),
                    labels=plan.labels[atlas].key,
                    legs=legs.get((target, atlas)),
                    refine=spec.refine,
                )
                for atlas in atlases
            ]
            for target, atlases in chosen.items()
        }
        title = "compose" if legs else "register"
        self._run(title, [job for jobs in registrations.values() for job in jobs])
        return registrations

    def _by_similarity(self) -> dict[str, list[str]]:
        images = self._plan.images
        cases = sorted({self._template, *self._candidates}.union(*self._candidates.values()))
        self._run("prepare atlases", [images[case] for case in cases])
        small = {c: Thumbnail(c, images[c].key, images[self._template].key) for c in cases}
        self._run("align thumbnails", small.values())
        rankings = {
            target: RankAtlases(
                target, small[target].key, tuple((a, small[a].key) for a in atlases)
            )
            for target, atlases in self._candidates.items()
        }
        self._run("rank atlases", rankings.values())
        return {t: self._executor.store.facts(job.key)["order"] for t, job in rankings.items()}

    def _pair(self, target: str, atlas: str) -> dict[str, Any]:
        images = self._plan.images
        return {
            "target_id": target,
            "atlas_id": atlas,
            "target": images[target].key,
            "atlas": images[atlas].key,
            "engine": self._spec.registration,
            "retry": self._spec.retry,
            "seed": self._plan.spec.seed,
        }

    def _run(self, what: str, jobs: Iterable[Job]) -> None:
        listed = list(jobs)
        self._executor.run(f"{self._title}: {what}", listed)
        self.finished += listed
