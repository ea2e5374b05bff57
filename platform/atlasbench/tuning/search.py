"""Searches the methods' spaces, each fold's on its own lane."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.search_results import Search
from atlasbench.cluster.connect.embedded import environment
from atlasbench.cluster.schedule.executor import Cancelled, Executor
from atlasbench.io.progress import Display
from atlasbench.tuning.journal import Journal
from atlasbench.tuning.slots import trials_at_once
from atlasbench.tuning.spaces import Space
from atlasbench.tuning.trials import Trials

_TUNE_SETTINGS = {
    # Tune would take Ctrl-C and return a part of the trials as if they were all.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    # Each search's own limit decides.
    "TUNE_MAX_PENDING_TRIALS_PG": "100000",
}


class Searches:
    """The searches of one run. They run side by side while their trials leave room.

    `spaces` are by dataset, and then by label.
    """

    def __init__(
        self, spaces: Mapping[str, Mapping[str, Space]], executor: Executor, display: Display
    ) -> None:
        self._spaces, self._executor, self._display = spaces, executor, display
        self._shares: list[float] = []
        self._changed = threading.Condition()

    def tune_settings(self) -> AbstractContextManager[None]:
        """Set once around all lanes, since threads share their variables."""
        return environment(_TUNE_SETTINGS if any(self._spaces.values()) else {})

    def space_of(self, run: FoldRun) -> Space | None:
        return self._spaces[run.plan.dataset.name].get(run.configured.label)

    def with_winner(self, run: FoldRun) -> FoldRun:
        """`run`, still to be performed, with the winning settings if it has a search."""
        space, executor = self.space_of(run), self._executor
        if not space or run.work.skip_reason():
            return run
        journal = Journal(Trials.of(run, space, executor.store), executor, self._display, run.title)
        if not journal.replay():
            with executor.aside() as capacity:
                # Only now, because Ray reads its settings when it is imported.
                from atlasbench.tuning.tuner import run_trials

                at_once, share = trials_at_once(run, space, capacity)
                with self._taking(share):
                    run_trials(journal, at_once, lambda: executor.is_cancelled)
        search = Search(run.fold.index, space.scales, journal.close())
        if search.winner is None:
            reason = next(trial.reason for trial in search.trials if trial.status == "failed")
            return replace(run, search=search, failure=f"no trial finished: {reason}")
        self._display.say(
            f"{run.title}: the winner is {search.winner}, on {search.subjects} subjects. It leads "
            f"in {search.certainty:.0%} of their resamples"
        )
        configured = space.configure(run.plan, search.winner.settings, run.fold)
        return replace(run, search=search, configured=configured)

    @contextmanager
    def _taking(self, share: float) -> Iterator[None]:
        with self._changed:
            while not self._changed.wait_for(lambda: sum(self._shares) + share <= 1.001, 0.5):
                if self._executor.is_cancelled:
                    raise Cancelled
            self._shares.append(share)
        try:
            yield
        finally:
            with self._changed:
                self._shares.remove(share)
                self._changed.notify_all()
