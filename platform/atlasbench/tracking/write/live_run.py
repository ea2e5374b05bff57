"""One method's run in MLflow, from its first job until its results are written."""

import math
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from atlasbench.benchmark.plan import Plan
from atlasbench.model.configured import ConfiguredMethod
from atlasbench.store import digest
from atlasbench.tracking.client import TAG, search_runs
from atlasbench.tracking.heartbeats import SECONDS_BETWEEN_BEATS, heartbeat, is_alive
from atlasbench.tracking.write.run_settings import (
    dataset_inputs,
    run_params,
    shared_settings,
    starting_tags,
)
from atlasbench.training.channel import Point

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

ATTEMPT = f"{TAG}attempt"


class LiveRun:
    """`id` is None until it is opened. An interrupted run of the same settings is continued."""

    def __init__(
        self,
        client: "MlflowClient",
        experiment: str,
        plan: Plan,
        configured: ConfiguredMethod,
        *,
        tuned: bool,
    ) -> None:
        self._client, self._experiment = client, experiment
        self._plan, self._configured, self._tuned = plan, configured, tuned
        self.id: str | None = None
        self.is_open = False
        self.began_at: float | None = None
        self._logged: set[tuple[str, int]] = set()
        self._beat_at = -math.inf

    def open(self) -> str:
        """Return the id of its run, which is a new one if the user has deleted the last."""
        client, plan = self._client, self._plan
        if not self.id or client.get_run(self.id).info.lifecycle_stage != "active":
            self.id, self._beat_at, self.is_open = self._started(), -math.inf, False
        if not self.is_open:
            self.beat()
            client.log_inputs(self.id, dataset_inputs(plan, self._configured))
            # A parameter cannot be changed, so a search's wait for its winner.
            if not self._tuned:
                client.log_batch(self.id, params=run_params(plan, {0: self._configured}))
            self.is_open = True
        return self.id

    def beat(self, *, revives: bool = True) -> None:
        """To revive is to undo the verdict of a reader who took a long silence for death."""
        from mlflow.entities import RunTag

        if (run_id := self.id) and time.monotonic() - self._beat_at > SECONDS_BETWEEN_BEATS:
            tags = heartbeat() | ({f"{TAG}status": "running"} if revives else {})
            self._client.log_batch(run_id, tags=[RunTag(*each) for each in tags.items()])
            if revives:
                self._client.update_run(run_id, "RUNNING")
            self._beat_at = time.monotonic()

    def extend_curves(self, points: Iterable[Point]) -> None:
        """A step that a curve has already is passed over: a resumed training repeats some."""
        from mlflow.entities import Metric

        new: dict[tuple[str, int], float] = {}
        for name, step, value in points:
            if (name, step) not in self._logged and math.isfinite(value):
                new.setdefault((name, step), value)
        if new and self.id:
            now = int(time.time() * 1000)
            metrics = [Metric(name, value, now, step) for (name, step), value in new.items()]
            self._client.log_batch(self.id, metrics=metrics)
            self._logged |= new.keys()

    def _started(self) -> str:
        client, plan = self._client, self._plan
        tags = starting_tags(plan, self._configured)
        settings = shared_settings(plan), self._configured.settings(), self._configured.file_hashes
        tags[ATTEMPT] = digest(tags, str(settings), self._tuned)
        if interrupted := self._interrupted(tags[ATTEMPT]):
            run_id = interrupted.info.run_id
            self._logged = {
                (name, point.step)
                for name in interrupted.data.metrics
                for point in client.get_metric_history(run_id, name)
            }
        else:
            began_at = int(1000 * (self.began_at or time.time()))
            made = client.create_run(
                self._experiment, began_at, tags | heartbeat(), plan.row(self._configured)
            )
            run_id, self._logged = made.info.run_id, set()
        return str(run_id)

    def _interrupted(self, attempt: str) -> "Run | None":
        for run in search_runs(self._client, [self._experiment], f"tags.`{ATTEMPT}` = '{attempt}'"):
            has_ended = f"{TAG}key" in run.data.tags or (self._tuned and run.data.params)
            if not (has_ended or is_alive(run)):
                return run
        return None
