"""Shows the methods that are at work in MLflow, with their curves as they grow."""

import logging
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from atlasbench.benchmark.fold_run import FoldRun
from atlasbench.benchmark.plan import Plan
from atlasbench.io.home import Home
from atlasbench.tracking.client import connect
from atlasbench.tracking.heartbeats import end_dead_runs, mark_killed
from atlasbench.tracking.write.live_run import LiveRun
from atlasbench.training.channel import Progress

_SECONDS_BETWEEN_POINTS = 5
_LOG = logging.getLogger(__name__)


@dataclass
class _Followed:
    """`progress` is the newest of each training, by the name of its curves."""

    run: LiveRun
    progress: dict[str, Progress] = field(default_factory=dict)
    is_handed_over: bool = False

    def write(self) -> None:
        if self.is_handed_over:
            self.run.beat(revives=False)
            return
        # Each time, since the user may have deleted it.
        if self.run.began_at:
            self.run.open()
        self.run.beat()
        for fold in list(self.progress):
            own = self.progress.pop(fold)
            points = (*own.curves, *own.latest)
            self.run.extend_curves((f"{fold}/{name}", *rest) for name, *rest in points)


@dataclass(frozen=True)
class LaneWatcher:
    """Notes what a lane's work does. Without a `name`, its trainings are trials, with no curves."""

    followed: _Followed
    name: str | None
    wake: threading.Event

    def work_begins(self) -> None:
        if not self.followed.run.began_at:
            self.followed.run.began_at = time.time()
            self.wake.set()

    def training_goes_on(self, progress: Progress) -> None:
        self.work_begins()
        if self.name:
            self.followed.progress[self.name] = progress


class LiveRuns:
    """Writes on a thread of its own, so that a slow or absent server holds up no work."""

    def __init__(
        self, home: Home, experiment: str, plans: Sequence[Plan], tuned: Collection[str]
    ) -> None:
        client = self._client = connect(home)
        end_dead_runs(client)
        self._all = {
            plan.row(each): _Followed(
                LiveRun(client, experiment, plan, each, tuned=each.label in tuned)
            )
            for plan in plans
            for each in plan.methods
        }
        self._is_closed = False
        self._writing, self._wake = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._write_until_closed, daemon=True)
        self._thread.start()

    def watcher(self, run: FoldRun, *, trains: bool = True) -> LaneWatcher:
        return LaneWatcher(
            self._all[run.plan.row(run.configured)], run.name if trains else None, self._wake
        )

    def hand_over(self, row: str) -> LiveRun:
        """Leave a method's run to the writer of its results, but for its heartbeat."""
        with self._writing:
            self._all[row].is_handed_over = True
        return self._all[row].run

    def close(self) -> None:
        """Mark the runs that have not ended as killed."""
        self._is_closed = True
        self._wake.set()
        self._thread.join()
        for each in self._all.values():
            # If the server is away, the missing heartbeat will tell.
            with suppress(Exception):
                if each.run.id:
                    each.write()
                    mark_killed(self._client, each.run.id)

    def _write_until_closed(self) -> None:
        while not self._is_closed:
            for row, followed in self._all.items():
                with self._writing:
                    try:
                        followed.write()
                    except Exception as error:
                        _LOG.warning("cannot show %s in MLflow yet: %s", row, error)
            self._wake.wait(_SECONDS_BETWEEN_POINTS)
            self._wake.clear()
