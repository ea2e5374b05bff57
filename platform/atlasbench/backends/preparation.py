"""The preparation of scans, fitted on a fold's training cases and atlases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from atlasbench.backends.targets import Target, Targets
from atlasbench.data.cases import CheckedFile, Scan
from atlasbench.data.checks.likeness import Spacing, is_thick, shows, usual_spacing, usually_shown
from atlasbench.registration.quality import limit_of_a_lone_pair
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.atlases.register import FindTransform
from atlasbench.stages.job import Job
from atlasbench.stages.prepare.redraw import Redraw
from atlasbench.stages.prepare.scans import PrepareImage, PrepareLabels
from atlasbench.stages.prepare.standardise import (
    FindRegion,
    LearnHistogram,
    PlaceLabels,
    Standardise,
)
from atlasbench.stages.prepare.template import TEMPLATE_SCANS, BuildTemplate
from atlasbench.stages.prepare.typical_scan import TYPICAL_SCANS, BuildTypicalScan
from atlasbench.stages.prepare.usual_fit import MeasureUsualFit
from atlasbench.stages.runners import Runner
from atlasbench.store import Store
from atlasbench.store.facts import FitFacts, RegionFacts
from atlasbench_registry import Shape

_FITTED_SCANS = 6


@dataclass(frozen=True)
class Preparation:
    """Makes a scan like the training scans.

    `spacing` is theirs, which thick slices get, and every scan if the method `learns`. `shows` says
    whether they are brains or heads. The other fields are store keys. `examples` are the prepared
    scans of which the typical scan is made when it is first needed, unless a saved model holds it.
    `template` and `region` come together. `least_similarity` judges registrations.
    """

    spec: PrepareSpec = field(default_factory=PrepareSpec)
    spacing: Spacing | None = None
    shows: str = ""
    examples: tuple[str, ...] = ()
    saved_typical: str | None = None
    histogram: str | None = None
    template: str | None = None
    region: str | None = None
    least_similarity: float | None = None
    learns: bool = False

    @classmethod
    def like(cls, training: Sequence[Scan], spec: PrepareSpec, *, learns: bool) -> "Preparation":
        """What follows from the checks of the training scans alone. `fitted` adds the rest."""
        grids = (PrepareImage(scan.image, scan.mask, spec).grid for scan in training)
        spacing = usual_spacing([grid.spacing for grid in grids])
        own = cls(spec, spacing, usually_shown(training, spec), learns=learns)
        return replace(own, examples=tuple(job.key for job in own.example_jobs(training)))

    def example_jobs(self, training: Sequence[Scan]) -> list[PrepareImage]:
        usual = [scan for scan in training if shows(scan, self.spec) == self.shows]
        return [self._resampled(scan) for scan in usual[:TYPICAL_SCANS]]

    def with_usual_fit(self, training: Sequence[Scan], runner: Runner) -> "Preparation":
        """With fewer than three training scans, one bad pair would set the limit."""
        lone = replace(self, least_similarity=limit_of_a_lone_pair(training[0].image.grid))
        if len(self.examples) < 3:
            return lone
        runner.run("prepare", self.example_jobs(training))
        key = _stored("prepare", MeasureUsualFit(self.examples[:_FITTED_SCANS]), runner)
        found = runner.store.facts_if_stored(key, FitFacts)
        return replace(self, least_similarity=found["least_similarity"]) if found else lone

    def fitted(
        self,
        training: Sequence[Scan],
        template: CheckedFile | None,
        ids: tuple[int, ...],
        runner: Runner,
    ) -> "Preparation":
        """Learn the histogram, the template and the region, where the spec asks for them."""
        spec = self.spec
        runner.run("prepare", self.example_jobs(training))
        if not spec.learns:
            return self
        images, own = self.images({scan.id: Target.of(scan) for scan in training}, runner), self
        if spec.intensity == "histogram":
            job = LearnHistogram(tuple(images.values()))
            own = replace(own, histogram=_stored("learn histogram", job, runner))
        if not spec.aligns:
            return own

        source: Job = BuildTemplate(tuple(images.values())[:TEMPLATE_SCANS])
        if template:
            source = PrepareImage(template, None, spec.model_copy(update={"n4": False}))
        space, examples = _stored("build template", source, runner), []
        if spec.crops:
            labels = self.labels(training, runner)
            examples = [(labels[c], key) for c, key in self._aligned(space, images, runner).items()]
        region = FindRegion(space, tuple(examples), ids, spec.crop_margin_mm, spec.crop_size)
        return replace(own, template=space, region=_stored("find region", region, runner))

    @cached_property
    def typical(self) -> str | None:
        """The store key of the typical scan, which is there after `with_typical`."""
        if self.saved_typical or not self.examples:
            return self.saved_typical
        return BuildTypicalScan(self.examples).key

    def with_typical(self, runner: Runner) -> "Preparation":
        if self.examples and not self.saved_typical:
            runner.run("average the training scans", [BuildTypicalScan(self.examples)])
        return replace(self, saved_typical=self.typical)

    def shape(self, store: Store) -> Shape | None:
        """The shape of every prepared scan, if they share one and it is found already."""
        found = store.facts_if_stored(self.region, RegionFacts) if self.region else None
        return tuple(found["shape"]) if found else None

    def first_step(self, scan: Target | Scan) -> PrepareImage:
        """The job that prepares a scan by itself, before any histogram or template."""
        job = self._resampled(scan)
        return replace(job, guide=self.typical) if job.is_unlike(self.shows) else job

    def redrawing(self, case: str, image: str) -> Redraw:
        assert self.typical
        return Redraw(case, image, self.typical)

    def images(self, scans: Targets, runner: Runner) -> dict[str, str]:
        """Prepare each case, and return the store key of its image."""
        first = {case: self.first_step(scan) for case, scan in scans.items()}
        if any(job.guide for job in first.values()):
            self.with_typical(runner)
        runner.run("prepare", first.values())
        keys = {case: job.key for case, job in first.items()}
        redrawn = {c: self.redrawing(c, keys[c]) for c, scan in scans.items() if scan.redrawn}
        if redrawn:
            runner.run("redraw", redrawn.values())
            keys |= {case: job.key for case, job in redrawn.items()}
        if not (self.histogram or self.template):
            return keys
        placements = {}
        if self.template and self.region:
            aligned = self._aligned(self.template, keys, runner)
            placements = {case: (self.region, key) for case, key in aligned.items()}
        jobs = {c: Standardise(c, keys[c], self.histogram, placements.get(c)) for c in keys}
        runner.run("standardise", jobs.values())
        return {case: job.key for case, job in jobs.items()}

    def labels(self, scans: Sequence[Scan], runner: Runner) -> dict[str, str]:
        """As `images`, for true labels. It is never asked for those of test cases."""
        jobs: dict[str, Job] = {s.id: PrepareLabels(s.label, self.first_step(s)) for s in scans}
        if self.region:
            placed = self.images({scan.id: Target.of(scan) for scan in scans}, runner)
            jobs = {scan.id: PlaceLabels(scan.label, placed[scan.id]) for scan in scans}
        runner.run("prepare labels", jobs.values())
        return {case: job.key for case, job in jobs.items()}

    def _aligned(self, template: str, images: Mapping[str, str], runner: Runner) -> dict[str, str]:
        how = "fast-affine", True, 0, self.least_similarity
        jobs = {
            c: FindTransform("the template", c, template, key, *how) for c, key in images.items()
        }
        runner.run("align", jobs.values())
        return {case: job.key for case, job in jobs.items()}

    def _resampled(self, scan: Target | Scan) -> PrepareImage:
        job = PrepareImage(scan.image, scan.mask, self.spec)
        is_wanted = self.spacing and (self.learns or is_thick(job.grid.spacing, self.spacing))
        return job.at_spacing(self.spacing) if self.spacing and is_wanted else job


def _stored(title: str, job: Job, runner: Runner) -> str:
    runner.run(title, [job])
    return job.key
