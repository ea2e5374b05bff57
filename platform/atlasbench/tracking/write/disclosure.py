"""What a run's record may show of people. A shared server gets less than the home does."""

from dataclasses import dataclass, replace

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.outcome import Outcome
from atlasbench.benchmark.plan import Plan
from atlasbench.io.home import Home
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import shared_server


@dataclass(frozen=True)
class Disclosure:
    """`pictures` are those of the report. `anatomy` is whatever else shows a person's brain: label
    maps, a method's notes, and weights that hold the training scans' mean.
    """

    pictures: bool
    anatomy: bool
    aliases: Aliases

    @classmethod
    def of(cls, plan: Plan) -> "Disclosure":
        report, at_home, subjects = plan.spec.report, not shared_server(), plan.dataset.subjects
        tested = {case: subjects[case] for fold in plan.folds for case in fold.test}
        # Another site's registrations name our atlases.
        others = *subjects, *(plan.origin.dataset.scans if plan.origin else ())
        return cls(
            pictures=at_home if report.images is None else report.images,
            anatomy=at_home or bool(report.images),
            aliases=Aliases() if at_home or report.ids else Aliases.of(tested, others),
        )

    def keep_aliases(self, home: Home, board: str) -> None:
        """So that this home reads the server's results under the user's own ids."""
        if self.aliases.cases:
            self.aliases.save(home, board)

    def with_safe_messages(self, outcome: Outcome) -> Outcome:
        return Outcome([*map(self._safe, outcome.folds)])

    def _safe(self, run: FoldRun) -> FoldRun:
        text, search = self.aliases.text, run.search
        if search:
            search = replace(
                search, trials=[replace(t, reason=text(t.reason)) for t in search.trials]
            )
        stressed = {name: self._safe(own) for name, own in run.stressed.items()}
        return replace(run, failure=text(run.failure), search=search, stressed=stressed)
