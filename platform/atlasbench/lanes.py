"""Performs every run of a plan in the order that they need, and hands each to its recorder."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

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
    plan: Plan, spaces: Mapping[str, Space], executor: Executor, home: Home, display: Display
) -> list[str]:
    """Return the rows that failed. `spaces` are those of the methods to search, by label."""
    plans = labelled_plans(plan)
    repeats = {own.labelled: Repeats(own) for own in plans}
    runs = [run for own in plans for each in own.methods for run in repeats[own.labelled].of(each)]
    ensembles = [run for run in runs if run.configured.members]
    with ExitStack() as stack:
        recorders = [
            stack.enter_context(
                BackgroundRecorder(home, own, executor.store, display, executor.cancel, spaces)
            )
            for own in (plans, *zip(*(own.other_sites for own in plans), strict=True))
        ]
        lanes = _Lanes(executor, Searches(spaces, executor, display), recorders, display)
        with lanes.searches.tune_settings():
            lanes.side_by_side(
                run
                for run in runs
                if not (run.configured.members or (run.repeat and run.configured.label in spaces))
            )
        # A search is done once, and its winner is repeated.
        lanes.side_by_side(
            replace(repeats[w.plan.labelled].run(w.configured, w.fold, r), failure=w.failure)
            for w in lanes.done
            if w.configured.label in spaces
            for r in range(1, repeat_count(w.plan, w.configured))
        )
        lanes.side_by_side(run.among(lanes.done) for run in ensembles)
        return [row for recorder in recorders for row in recorder.finish()]


@dataclass
class _Lanes:
    """`recorders` are the dataset's own, and then one for each other site.

    The runs that are `done` keep their settings and any failure to fit, but none of their jobs.
    """

    executor: Executor
    searches: Searches
    recorders: Sequence[BackgroundRecorder]
    display: Display
    done: list[FoldRun] = field(default_factory=list)

    def side_by_side(self, runs: Iterable[FoldRun]) -> None:
        self.executor.side_by_side([partial(self._lane, run) for run in runs])

    def _lane(self, run: FoldRun) -> None:
        at_home, *elsewhere = self.recorders
        if not run.repeat:
            self.executor.watch(at_home.watcher(run, trains=False))
            run = self.searches.with_winner(run)
        self._perform(own := replace(run), at_home)
        self.done.append(
            replace(run, skipped=own.skipped, failure="" if own.model else own.failure)
        )
        for other, recorder in zip(own.elsewhere(), elsewhere, strict=True):
            self._perform(other, recorder)

    def _perform(self, run: FoldRun, recorder: BackgroundRecorder) -> None:
        self.executor.watch(recorder.watcher(run, trains=not run.plan.origin))
        run.perform(self.executor)
        self.display.finished(run.title, "failed" if run.failure else "done")
        recorder.take(run)
