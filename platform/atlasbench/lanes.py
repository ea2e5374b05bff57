"""Performs every run of a benchmark in the order that they need, and hands each to its recorder."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.repeats import Repeats, labelled_plans, repeat_count
from atlasbench.cluster.schedule.executor import Executor
from atlasbench.io.home import Home
from atlasbench.io.progress import Display
from atlasbench.tracking.write.background import BackgroundRecorder
from atlasbench.tuning.search import Searches
from atlasbench.tuning.spaces import Space


def run_methods(
    plans: Sequence[Plan],
    spaces: Mapping[str, Mapping[str, Space]],
    executor: Executor,
    home: Home,
    display: Display,
) -> list[str]:
    """Return the rows that failed. `spaces` are those to search, by dataset and then by label."""
    cut = {plan.dataset.name: labelled_plans(plan) for plan in plans}
    repeats = {(name, own.labelled): Repeats(own) for name in cut for own in cut[name]}
    of_datasets = (
        [run for own in cut[name] for m in own.methods for run in repeats[name, own.labelled].of(m)]
        for name in cut
    )
    # In turn, since only some lanes run at once, and earlier ones first.
    runs = [run for turn in zip_longest(*of_datasets) for run in turn if run]
    with ExitStack() as stack:
        recorders = {
            own[0].dataset.name: stack.enter_context(
                BackgroundRecorder(
                    home, own, executor.store, display, executor.cancel, spaces[name]
                )
            )
            for name in cut
            for own in (cut[name], *zip(*(each.other_sites for each in cut[name]), strict=True))
        }
        searches = Searches(spaces, executor, display)
        lanes = _Lanes(executor, searches, recorders, display)
        with searches.tune_settings():
            lanes.side_by_side(
                run
                for run in runs
                if not (run.configured.members or (run.repeat and searches.space_of(run)))
            )
        # A search is done once, and its winner is repeated.
        lanes.side_by_side(
            replace(own.run(w.configured, w.fold, r), failure=w.failure)
            for w in filter(searches.space_of, lanes.done)
            for own in [repeats[w.plan.dataset.name, w.plan.labelled]]
            for r in range(1, repeat_count(w.plan, w.configured))
        )
        lanes.side_by_side(run.among(lanes.done) for run in runs if run.configured.members)
        return [row for recorder in recorders.values() for row in recorder.finish()]


@dataclass
class _Lanes:
    """`recorders` are by the name of a dataset, or of another site's board.

    The runs that are `done` keep their settings and any failure to fit, but none of their jobs.
    """

    executor: Executor
    searches: Searches
    recorders: Mapping[str, BackgroundRecorder]
    display: Display
    done: list[FoldRun] = field(default_factory=list)

    def side_by_side(self, runs: Iterable[FoldRun]) -> None:
        self.executor.side_by_side([partial(self._lane, run) for run in runs])

    def _lane(self, run: FoldRun) -> None:
        if not run.repeat:
            self.executor.watch(self.recorders[run.plan.dataset.name].watcher(run, trains=False))
            run = self.searches.with_winner(run)
        self._perform(own := replace(run))
        self.done.append(
            replace(run, skipped=own.skipped, failure="" if own.model else own.failure)
        )
        for other in own.elsewhere():
            self._perform(other)

    def _perform(self, run: FoldRun) -> None:
        recorder = self.recorders[run.plan.dataset.name]
        self.executor.watch(recorder.watcher(run, trains=not run.plan.origin))
        run.perform(self.executor)
        self.display.finished(run.title, "failed" if run.failure else "done")
        recorder.take(run)
