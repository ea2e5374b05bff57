"""Writes an experiment for each dataset and a run for each method."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from atlasbench.home import Home
from atlasbench.pipeline import Outcome
from atlasbench.plan import Plan
from atlasbench.store import Store, digest
from atlasbench.tracking.artifacts import case_table, registration_table, write_artifacts
from atlasbench.tracking.client import RUN_FORMAT, TAG, opened, search_runs, shared_server
from atlasbench.versions import library_versions
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.summaries import summarise
from atlasbench_registry.provenance import source_hash


class Recorder:
    def __init__(self, home: Home, plan: Plan, store: Store) -> None:
        self._plan, self._store = plan, store
        with opened(home) as self._client:
            self._experiment = self._open_experiment(home)

    def record(self, outcome: Outcome) -> bool:
        """Make the outcome its method's row on the board. False if it was recorded before."""
        scores = [job.key for jobs in outcome.scores.values() for job in jobs]
        key = digest(outcome.entrant.settings(), outcome.status, outcome.reason, scores)
        query = f"tags.`{TAG}board` = '{self._plan.board}'"
        earlier = {
            run.info.run_id: {name.removeprefix(TAG): v for name, v in run.data.tags.items()}
            for run in search_runs(self._client, [self._experiment], query)
            if run.data.tags[f"{TAG}label"] == outcome.entrant.label
        }
        for run_id, tags in list(earlier.items()):
            # A run gets its key last, so one without it was interrupted while being written.
            if "key" not in tags:
                self._client.set_terminated(run_id, "KILLED")
                self._client.delete_run(run_id)
                del earlier[run_id]
        same = next((run_id for run_id, tags in earlier.items() if tags["key"] == key), None)
        self._client.set_tag(same or self._write_run(outcome, key), f"{TAG}current", "true")
        for run_id, tags in earlier.items():
            # A failure does not displace a finished result.
            if run_id != same and (outcome.status == "complete" or tags["status"] != "complete"):
                self._client.set_tag(run_id, f"{TAG}current", "false")
        return same is None

    def _open_experiment(self, home: Home) -> str:
        name, client = self._plan.dataset.name, self._client
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            location = None if shared_server() else home.artifacts.as_uri()
            tags = {f"{TAG}format": RUN_FORMAT, "mlflow.experimentKind": "custom_model_development"}
            return client.create_experiment(name, location, {k: str(v) for k, v in tags.items()})
        identifier: str = experiment.experiment_id
        if experiment.lifecycle_stage == "deleted":
            # MLflow keeps a deleted name taken, and restoring it would bring its runs back.
            client.restore_experiment(identifier)
            for run in list(search_runs(client, [identifier], "")):
                client.delete_run(run.info.run_id)
        return identifier

    def _write_run(self, outcome: Outcome, key: str) -> str:
        from mlflow.entities import Metric, Param

        plan, client, entrant = self._plan, self._client, outcome.entrant
        facts = {job.key: self._store.facts(job.key) for job in outcome.jobs}
        tags = self._tags(outcome, facts)
        run_id: str = client.create_run(
            self._experiment, tags=tags, run_name=entrant.label
        ).info.run_id
        cases = case_table(plan, outcome, self._store)
        summary = summarise(cases) | _costs(facts)
        summary["cases"] = sum(map(len, outcome.scores.values()))
        registrations = registration_table(outcome, facts)
        if len(registrations):
            summary["registrations_retried"] = (registrations["retried"] != "").sum()
            summary["registrations_failed"] = (registrations["problem"] != "").sum()
        now = int(time.time() * 1000)
        metrics = [Metric(name, value, now, 0) for name, value in summary.items()]
        metrics += [
            Metric(f"fold-{fold}/{name}", value, now, step)
            for fold, train in outcome.models.items()
            for name, step, value in facts[train.key].get("curves", ())
        ]
        settings = entrant.settings() | plan.spec.model_dump(include={"seed", "split", "prepare"})
        params = [Param(name, str(value)[:6000]) for name, value in _flattened(settings)]
        client.log_batch(run_id, metrics=metrics, params=params)
        with tempfile.TemporaryDirectory(prefix="atlasbench-run-") as folder:
            write_artifacts(Path(folder), plan, outcome, cases, self._store)
            if len(registrations):
                Path(folder, "registrations.csv").write_text(as_csv(registrations), "utf-8")
            client.log_artifacts(run_id, folder)
        succeeded = outcome.status in ("complete", "skipped")
        client.set_terminated(run_id, "FINISHED" if succeeded else "FAILED")
        client.set_tag(run_id, f"{TAG}key", key)
        return run_id

    def _tags(self, outcome: Outcome, facts: Mapping[str, dict[str, Any]]) -> dict[str, str]:
        plan = self._plan
        hardware = sorted({each["hardware"] for each in facts.values() if "hardware" in each})
        tags = {
            "format": str(RUN_FORMAT),
            "dataset": plan.dataset.name,
            "board": plan.board,
            "protocol": _protocol(plan),
            "synthetic": str(plan.dataset.synthetic).lower(),
            "label": outcome.entrant.label,
            "status": outcome.status,
            "reason": outcome.reason,
            "data_fingerprint": plan.dataset.fingerprint(),
            "source_hash": source_hash(outcome.entrant.method),
            "hardware": "; ".join(hardware),
        }
        # As they were when each job ran, which may be before an upgrade.
        for name in library_versions():
            used = {each["versions"][name] for each in facts.values()}
            tags[f"version.{name}"] = ", ".join(sorted(used))
        return {TAG + name: value for name, value in tags.items()}


def _protocol(plan: Plan) -> str:
    folds = ", ".join(str(fold.index) for fold in plan.folds)
    parts = [
        f"fold{'s' if len(plan.folds) > 1 else ''} {folds}",
        f"{sum(len(fold.test) for fold in plan.folds)} test cases",
        f"{len(plan.dataset.labels)} labels",
    ]
    if not plan.spec.split.group_by_subject:
        parts.append("not split by subject")
    if seen := sum(len(plan.seen_before_testing(fold)) for fold in plan.folds):
        parts.append(f"{seen} test scans have a copy on the training side")
    return "; ".join(parts)


def _costs(facts: Mapping[str, dict[str, Any]]) -> dict[str, float]:
    """What the work cost when it was first done, also where the store supplied it this time."""
    costs: defaultdict[str, float] = defaultdict(float)
    for key, each in facts.items():
        costs["seconds"] += each["seconds"]
        costs["core_seconds"] += each["seconds"] * each["cpus"]
        costs[f"seconds/{key.partition('/')[0]}"] += each["seconds"]
        for name in each.keys() & {"peak_memory_mb", "parameters", "steps"}:
            costs[name] = max(costs[name], each[name])
    return costs


def _flattened(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, dict) and all(str(inner).isidentifier() for inner in value):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
