"""Schedules the preparation of scans: each one alone, then the steps fitted on training cases."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from atlasbench.benchmark.fold_scans import FoldScans
from atlasbench.benchmark.plan import Plan
from atlasbench.stages.atlases.register import FindTransform
from atlasbench.stages.job import Job
from atlasbench.stages.prepare.contrasts import PrepareContrasts
from atlasbench.stages.prepare.scans import PrepareImage
from atlasbench.stages.prepare.standardise import (
    FindRegion,
    LearnHistogram,
    PlaceLabels,
    Standardise,
)
from atlasbench.stages.prepare.template import TEMPLATE_SCANS, BuildTemplate
from atlasbench.stages.runners import RunJobs
from atlasbench.store import Store
from atlasbench.store.facts import RegionFacts
from atlasbench_registry import Shape


@dataclass(frozen=True)
class FittedPreparation:
    """The steps fitted on a fold, as store keys. `template` and `region` come together."""

    histogram: str | None = None
    template: str | None = None
    region: str | None = None

    def shape(self, store: Store) -> Shape | None:
        """The shape of every prepared scan, if they share one and it is found already."""
        found = store.facts_if_stored(self.region, RegionFacts) if self.region else None
        return tuple(found["shape"]) if found else None

    def apply(self, images: Mapping[str, PrepareImage], run: RunJobs) -> dict[str, str]:
        """Prepare each case, and return the store key of its image."""
        run("prepare", images.values())
        keys = {case: job.key for case, job in images.items()}
        if not (self.histogram or self.template):
            return keys
        placements = {}
        if self.template and self.region:
            aligned = _aligned(self.template, keys, run)
            placements = {case: (self.region, key) for case, key in aligned.items()}
        jobs = {c: Standardise(c, keys[c], self.histogram, placements.get(c)) for c in keys}
        run("standardise", jobs.values())
        return {case: job.key for case, job in jobs.items()}


class Preparation:
    """The scans of one fold. Only its training cases and atlases shape what is `fitted`."""

    def __init__(self, plan: Plan, scans: FoldScans, run: RunJobs) -> None:
        self._plan, self._scans, self._run = plan, scans, run
        self.fitted = self._fit() if plan.spec.prepare.learns else FittedPreparation()

    def images(self, cases: Iterable[str]) -> dict[str, str]:
        return self.fitted.apply(self._scans.images(cases, self._run), self._run)

    def contrasts(self, images: Mapping[str, str]) -> dict[str, str]:
        """`images` are the keys of the cases' prepared images."""
        scans, n4 = self._plan.dataset.scans, self._plan.spec.prepare.n4
        jobs = {c: PrepareContrasts((*scans[c].contrasts.values(),), images[c], n4) for c in images}
        self._run("prepare contrasts", jobs.values())
        return {case: job.key for case, job in jobs.items()}

    def labels(self, cases: Iterable[str]) -> dict[str, str]:
        """Never asked for test cases."""
        plan = self._plan
        jobs: dict[str, Job] = {case: self._scans.labels(case) for case in cases}
        if self.fitted.region:
            placed = self.images(jobs).items()
            jobs = {case: PlaceLabels(plan.dataset.scans[case].label, key) for case, key in placed}
        self._run("prepare labels", jobs.values())
        return {case: job.key for case, job in jobs.items()}

    def _fit(self) -> FittedPreparation:
        plan, spec = self._plan, self._plan.spec.prepare
        scans = self._scans
        images = FittedPreparation().apply(scans.images(scans.training, self._run), self._run)
        histogram = None
        if spec.intensity == "histogram":
            histogram = self._one("learn histogram", LearnHistogram(tuple(images.values())))
        if not spec.aligns:
            return FittedPreparation(histogram)
        source: Job = BuildTemplate(tuple(images.values())[:TEMPLATE_SCANS])
        if plan.dataset.template:
            as_it_is = spec.model_copy(update={"n4": False})
            source = PrepareImage(plan.dataset.template, None, as_it_is)
        template, examples = self._one("build template", source), []
        if spec.crops:
            self._run("prepare labels", [*map(scans.labels, images)])
            aligned = _aligned(template, images, self._run)
            examples = [(scans.labels(case).key, key) for case, key in aligned.items()]
        ids = tuple(plan.dataset.labels)
        region = FindRegion(template, tuple(examples), ids, spec.crop_margin_mm, spec.crop_size)
        return FittedPreparation(histogram, template, self._one("find region", region))

    def _one(self, title: str, job: Job) -> str:
        self._run(title, [job])
        return job.key


def _aligned(template: str, images: Mapping[str, str], run: RunJobs) -> dict[str, str]:
    jobs = {
        case: FindTransform("the template", case, template, key, "fast-affine", retry=True, seed=0)
        for case, key in images.items()
    }
    run("align", jobs.values())
    return {case: job.key for case, job in jobs.items()}
