"""How each scan of a fold is prepared alone, so that it is like the fold's training scans."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from atlasbench.data.cases import Scan
from atlasbench.data.checks.likeness import Spacing, shows, usual_spacing, usually_shown
from atlasbench.spec.keys import PrepareSpec
from atlasbench.stages.prepare.scans import PrepareImage, PrepareLabels
from atlasbench.stages.prepare.typical_scan import TYPICAL_SCANS, BuildTypicalScan
from atlasbench.stages.runners import RunJobs


@dataclass(frozen=True)
class FoldScans:
    """`training` are the training cases and atlases, shuffled. No other case has a say.

    `plain` has each case's preparation as the spec alone would have it. A method that `learns`
    gets every scan at one spacing.
    """

    scans: Mapping[str, Scan]
    plain: Mapping[str, PrepareImage]
    spec: PrepareSpec
    training: Sequence[str]
    learns: bool

    @cached_property
    def spacing(self) -> Spacing:
        return usual_spacing([self.plain[case].grid.spacing for case in self.training])

    @cached_property
    def shows(self) -> str:
        return usually_shown((self.scans[case] for case in self.training), self.spec)

    @cached_property
    def examples(self) -> list[PrepareImage]:
        """What the typical scan is made of."""
        usual = [case for case in self.training if shows(self.scans[case], self.spec) == self.shows]
        return [self._resampled(case) for case in usual[:TYPICAL_SCANS]]

    @cached_property
    def typical(self) -> BuildTypicalScan:
        return BuildTypicalScan(tuple(job.key for job in self.examples))

    def image(self, case: str) -> PrepareImage:
        job = self._resampled(case)
        return replace(job, guide=self.typical.key) if job.is_unlike(self.shows) else job

    def labels(self, case: str) -> PrepareLabels:
        return PrepareLabels(self.scans[case].label, self.image(case))

    def images(self, cases: Iterable[str], run: RunJobs) -> dict[str, PrepareImage]:
        """Jobs that are ready to run."""
        jobs = {case: self.image(case) for case in cases}
        if any(job.guide for job in jobs.values()):
            self.build_typical(run)
        return jobs

    def build_typical(self, run: RunJobs) -> None:
        run("prepare", self.examples)
        run("average the training scans", [self.typical])

    def _resampled(self, case: str) -> PrepareImage:
        return self.plain[case].at_spacing(self.spacing) if self.learns else self.plain[case]
