"""Searches one method's space on one fold."""

from dataclasses import replace

from atlasbench.cluster.executor import Executor
from atlasbench.io.progress import Display
from atlasbench.pipeline.fold_run import FoldRun
from atlasbench.pipeline.search_results import Search
from atlasbench.tuning.journal import Journal
from atlasbench.tuning.spaces import Space
from atlasbench.tuning.trials import Trials


def searched(run: FoldRun, space: Space, executor: Executor, display: Display) -> FoldRun:
    """`run`, still to be performed, with the winning settings."""
    if run.plan.recipe(run.configured, run.fold).instantiate().skip_reason():
        return run
    journal = Journal(Trials.of(run, space, executor.store), executor, display, run.title)
    if not journal.replay():
        capacity = executor.connect().capacity
        # Only now, because Ray reads its settings when it is imported.
        from atlasbench.tuning.tuner import run_trials, trials_at_once

        run_trials(journal, trials_at_once(run, capacity))
    search = Search(run.fold.index, space.scales, journal.close())
    if search.winner is None:
        reason = next(trial.reason for trial in search.trials if trial.status == "failed")
        return replace(run, search=search, failure=f"no trial finished: {reason}")
    display.say(f"{run.title}: the winner is {search.winner}")
    return replace(run, search=search, configured=space.configure(run.plan, search.winner.settings))
