"""Chooses each target's atlases and has them registered."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from atlasbench.cluster.executor import Executor
from atlasbench.data.splits import Fold, shuffled
from atlasbench.plan import Entrant, Plan
from atlasbench.stages.job import Job
from atlasbench.stages.register import FindTransform, Register
from atlasbench.stages.similarity import RankAtlases, Thumbnail
from atlasbench.stages.template import BuildTemplate

_TEMPLATE_SCANS = 10


class AtlasSets:
    """A target takes its atlases from the front of one order, so that smaller sets are nested.

    The random order is the same for all targets and folds, which then share registrations.
    """

    def __init__(
        self, plan: Plan, entrant: Entrant, fold: Fold, executor: Executor, title: str
    ) -> None:
        self._plan, self._spec, self._executor, self._title = plan, entrant.atlases, executor, title
        order = shuffled(fold.atlases, "atlases", plan.spec.seed)
        self._typical = order[:_TEMPLATE_SCANS]
        most = None if self._spec.selection == "similarity" else self._spec.count
        self._candidates = {
            target: list(islice(plan.candidates(target, order), most))
            for target in plan.targets(entrant, fold)
        }
        self.finished: list[Job] = []

    def register(self) -> dict[str, list[Register]]:
        """Return each target's finished registrations."""
        plan, spec = self._plan, self._spec
        ranked = self._by_similarity() if spec.selection == "similarity" else self._candidates
        chosen = {target: atlases[: spec.count] for target, atlases in ranked.items()}
        used = sorted({atlas for atlases in chosen.values() for atlas in atlases})
        self._run("prepare atlases", [jobs[a] for a in used for jobs in (plan.images, plan.labels)])
        legs = {}
        if spec.via == "template":
            template = self._template()
            inward = {t: FindTransform(**self._pair(self._scan(t), template)) for t in chosen}
            outward = {a: FindTransform(**self._pair(template, self._scan(a))) for a in used}
            self._run("register to template", [*inward.values(), *outward.values()])
            legs = {(t, a): (inward[t].key, outward[a].key) for t in chosen for a in chosen[t]}
        registrations = {
            target: [
                Register(
                    **self._pair(self._scan(target), self._scan(atlas)),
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
        cases = sorted(set(self._candidates).union(*self._candidates.values()))
        self._run("prepare atlases", [images[case] for case in cases])
        _, template = self._template()
        small = {case: Thumbnail(case, images[case].key, template) for case in cases}
        self._run("align thumbnails", small.values())
        rankings = {
            target: RankAtlases(
                target, small[target].key, tuple((a, small[a].key) for a in atlases)
            )
            for target, atlases in self._candidates.items()
        }
        self._run("rank atlases", rankings.values())
        # In a dry run the rankings may be missing, and any order gives the amount of work.
        facts = self._executor.store.facts_if_stored
        return {t: facts(job.key).get("order", self._candidates[t]) for t, job in rankings.items()}

    def _template(self) -> tuple[str, str]:
        images = [self._plan.images[case] for case in self._typical]
        self._run("prepare atlases", images)
        template = BuildTemplate(tuple(image.key for image in images))
        self._run("build template", [template])
        return "the template", template.key

    def _scan(self, case: str) -> tuple[str, str]:
        return case, self._plan.images[case].key

    def _pair(self, target: tuple[str, str], atlas: tuple[str, str]) -> dict[str, Any]:
        """Each of the two is a name and the store key of its image."""
        return {
            "target_id": target[0],
            "atlas_id": atlas[0],
            "target": target[1],
            "atlas": atlas[1],
            "engine": self._spec.registration,
            "retry": self._spec.retry,
            "seed": self._plan.spec.seed,
        }

    def _run(self, what: str, jobs: Iterable[Job]) -> None:
        listed = list(jobs)
        self._executor.run(f"{self._title}: {what}", listed)
        self.finished += listed
