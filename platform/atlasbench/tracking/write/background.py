"""Records each method in MLflow, from its start to its last fold, and waits out an outage."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from tenacity import RetryCallState, Retrying, retry_if_exception, sleep_using_event, wait_fixed

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.outcome import Outcome
from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.repeats import repeat_count
from atlasbench.errors import WorkError, describe
from atlasbench.io.home import Home
from atlasbench.io.progress import Display
from atlasbench.store import Store
from atlasbench.tracking.client import is_outage
from atlasbench.tracking.layout import labelled_folder
from atlasbench.tracking.write.live import LiveRuns
from atlasbench.tracking.write.recording import Recorder
from atlasbench.tracking.write.searches import write_searches

_SECONDS_OF_PATIENCE = 600


class BackgroundRecorder:
    """Writes finished methods to MLflow while the others still run.

    `plans` differ in their number of labelled subjects.
    `end_run` is called, on its own thread, with an error that makes going on pointless. `tuned`
    are the labels of the methods that are searched.
    """

    def __init__(
        self,
        home: Home,
        plans: Sequence[Plan],
        store: Store,
        display: Display,
        end_run: Callable[[BaseException], None],
        tuned: Collection[str] = (),
    ) -> None:
        self._home, self._display, self._end_run = home, display, end_run
        self._recorder = Recorder(home, plans[0].dataset.name, store)
        self._live = LiveRuns(home, self._recorder.experiment, plans, tuned)
        self.watcher = self._live.watcher
        self._thread = ThreadPoolExecutor(1)
        self._folds: defaultdict[str, list[FoldRun]] = defaultdict(list)
        self._taken: list[Future[None]] = []
        self._failed: list[str] = []
        self._work_ended_at: float | None = None
        self._leaving = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Even after Ctrl-C, finish the run being written, so that none is left as running."""
        self._leaving.set()
        self._thread.shutdown(cancel_futures=True)
        self._live.close()

    def take(self, run: FoldRun) -> None:
        self._taken.append(self._thread.submit(self._add, run))

    def finish(self) -> list[str]:
        """Wait until all is recorded, and return the labels of the methods that failed."""
        self._work_ended_at = time.monotonic()
        for taken in self._taken:
            taken.result()
        return self._failed

    def _add(self, run: FoldRun) -> None:
        label = run.plan.row(run.configured)
        self._folds[label].append(run)
        if len(self._folds[label]) < len(run.plan.folds) * repeat_count(run.plan, run.configured):
            return
        outcome = Outcome(sorted(self._folds.pop(label), key=lambda r: (r.repeat, r.fold.index)))
        folder = self._home.searches / run.plan.board / labelled_folder(run.plan.labelled)
        try:
            is_new = self._record_patiently(outcome, label)
            # Matplotlib's settings are shared with other datasets' recorders.
            with self._home.locked("record"):
                written = [] if run.plan.origin else [*write_searches(folder, outcome)]
            for path in written:
                self._display.say(f"{label}: wrote {path}")
        except Exception as error:
            failure = WorkError(
                f"cannot record {label} in MLflow: {describe(error)}. Fix that and run again; "
                "finished work is kept."
            )
            self._end_run(failure)
            raise failure from error
        label += f" on {run.plan.place}" * bool(run.plan.place)
        if outcome.reason or not is_new:
            self._display.say(f"{label}: {outcome.status}: {outcome.reason or 'nothing new'}")
        if outcome.status in ("failed", "incomplete"):
            self._failed.append(label)
        for stress, own in outcome.stressed.items():
            if own.status != "complete":
                self._display.say(f"{label}, {stress}: failed: {own.reason}")
                self._failed.append(f"{label} under {stress}")

    def _record_patiently(self, outcome: Outcome, row: str) -> bool:
        """While there is other work, an outage may last any time."""
        live = self._live.hand_over(row)

        def record() -> bool:
            with self._home.locked("record"):
                return self._recorder.record(outcome, live)

        def gives_up(_: RetryCallState) -> bool:
            waited = time.monotonic() - (self._work_ended_at or math.inf)
            return waited > _SECONDS_OF_PATIENCE or self._leaving.is_set()

        def announce(state: RetryCallState) -> None:
            if state.attempt_number == 1:
                self._display.say("the MLflow server does not answer; waiting for it")

        return Retrying(
            sleep_using_event(self._leaving),
            stop=gives_up,
            wait=wait_fixed(3),
            retry=retry_if_exception(is_outage),
            before_sleep=announce,
            reraise=True,
        )(record)
