"""Writes an experiment for each dataset and a run for each method."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean

from atlasbench.io.home import Home
from atlasbench.io.versions import library_versions
from atlasbench.pipeline.fold_run import Outcome
from atlasbench.pipeline.plan import Plan
from atlasbench.store import Store, digest
from atlasbench.store.facts import JobFacts, ModelFacts, ScoreFacts
from atlasbench.tracking.artifacts import case_table, registration_table, write_artifacts
from atlasbench.tracking.client import (
    RUN_FORMAT,
    TAG,
    connect,
    opened,
    require_artifact_library,
    search_runs,
    shared_server,
)
from atlasbench.tracking.layout import VIEWS
from atlasbench.tracking.searches import PARENT, record_trials
from atlasbench.tracking.transfer import upload
from atlasbench.tracking.views import write_views
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.summaries import share_never_predicted, summarise
from atlasbench_registry.provenance import code_hash


def open_experiment(home: Home, name: str) -> str:
    """Return the id of a dataset's experiment, which is made if it is missing."""
    with home.locked("record"), opened(home) as client:
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            location = None if shared_server() else home.artifacts.as_uri()
            tags = {f"{TAG}format": RUN_FORMAT, "mlflow.experimentKind": "custom_model_development"}
            made = client.create_experiment(name, location, {k: str(v) for k, v in tags.items()})
            experiment = client.get_experiment(made)
        require_artifact_library(experiment.artifact_location)
        identifier: str = experiment.experiment_id
        if experiment.lifecycle_stage == "deleted":
            # MLflow keeps a deleted name taken, and restoring it would bring its runs back.
            client.restore_experiment(identifier)
            for run in list(search_runs(client, [identifier], "")):
                client.delete_run(run.info.run_id)
        return identifier


class Recorder:
    """Writes one plan's outcomes to MLflow."""

    def __init__(self, home: Home, plan: Plan, store: Store) -> None:
        self._plan, self._store = plan, store
        self._experiment, self._client = open_experiment(home, plan.dataset.name), connect(home)

    def record(self, outcome: Outcome) -> bool:
        """Make the outcome its method's row on the board. False if it was recorded before."""
        # Changing only the ontology does not count as another run on the test cases.
        scores = [replace(job, levels=()).key for job in outcome.scores]
        searches = [*map(asdict, outcome.searches)]
        key = digest(
            outcome.configured.settings(), outcome.status, outcome.reason, scores, searches
        )
        query = f"tags.`{TAG}board` = '{self._plan.board}'"
        earlier = {
            run.info.run_id: {name.removeprefix(TAG): v for name, v in run.data.tags.items()}
            for run in search_runs(self._client, [self._experiment], query)
            if run.data.tags[f"{TAG}label"] == outcome.configured.label
        }
        for run_id, tags in list(earlier.items()):
            # A run gets its key last, so one without it was interrupted while being written.
            if "key" not in tags:
                self._discard(run_id)
                del earlier[run_id]
        same = next((run_id for run_id, tags in earlier.items() if tags["key"] == key), None)
        current = same or self._write_run(outcome, key)
        self._add_levels(current, outcome, earlier.get(current, {}).get("levels"))
        if VIEWS not in earlier.get(current, {}):
            self._add_views(current, outcome)
        self._client.set_tag(current, f"{TAG}code_hash", code_hash(outcome.configured.method))
        self._client.set_tag(current, f"{TAG}current", "true")
        for run_id, tags in earlier.items():
            # A failure does not displace a finished result.
            if run_id != same and (outcome.status == "complete" or tags["status"] != "complete"):
                self._client.set_tag(run_id, f"{TAG}current", "false")
        return same is None

    def _add_levels(self, run_id: str, outcome: Outcome, recorded: str | None) -> None:
        levels = outcome.scores[0].levels if outcome.scores else ()
        if not levels or digest(levels) == recorded:
            return
        facts = self._store.facts_of((job.key for job in outcome.scores), ScoreFacts).values()
        for depth, dice in enumerate(zip(*(each["levels"] for each in facts), strict=True), 1):
            self._client.log_metric(run_id, f"dice/level-{depth}", fmean(dice))
        self._client.set_tag(run_id, f"{TAG}levels", digest(levels))

    def _add_views(self, run_id: str, outcome: Outcome) -> None:
        if not (self._plan.spec.report.images and outcome.status == "complete"):
            return
        if (cases := case_table(self._plan, outcome, self._store)).empty:
            return
        with tempfile.TemporaryDirectory(prefix="atlasbench-views-") as folder:
            write_views(Path(folder), self._plan, outcome, cases, self._store)
            self._client.log_artifacts(run_id, folder)
        self._client.set_tag(run_id, TAG + VIEWS, "true")

    def _discard(self, run_id: str) -> None:
        query = f"tags.`{PARENT}` = '{run_id}'"
        children = [run.info.run_id for run in search_runs(self._client, [self._experiment], query)]
        for each in (*children, run_id):
            self._client.set_terminated(each, "KILLED")
            self._client.delete_run(each)

    def _write_run(self, outcome: Outcome, key: str) -> str:
        from mlflow.entities import Metric, Param

        plan, client, configured = self._plan, self._client, outcome.configured
        facts = self._store.facts_of((job.key for job in outcome.jobs), JobFacts)
        tags = self._tags(outcome, facts)
        run_id: str = client.create_run(
            self._experiment, tags=tags, run_name=configured.label
        ).info.run_id
        cases = case_table(plan, outcome, self._store)
        summary = summarise(cases) | (
            {} if configured.method.kind() == "external" else _costs(facts)
        )
        summary["cases"] = len(outcome.scores)
        if outcome.models and len(cases):
            summary["never_predicted"] = share_never_predicted(cases)
        if outcome.searches:
            summary["trials"] = max(len(search.trials) for search in outcome.searches)
        registrations = registration_table(outcome, self._store)
        if len(registrations):
            summary["registrations_retried"] = (registrations["retried"] != "").sum()
            summary["registrations_failed"] = (registrations["problem"] != "").sum()
        now = int(time.time() * 1000)
        metrics = [Metric(name, value, now, 0) for name, value in summary.items()]
        metrics += [
            Metric(f"fold-{fold}/{name}", value, now, step)
            for fold, train in outcome.models.items()
            for name, step, value in self._store.facts(train.key, ModelFacts).get("curves", ())
        ]
        params = [Param(name, str(value)[:6000]) for name, value in _settings(plan, outcome)]
        client.log_batch(run_id, metrics=metrics, params=params)
        with tempfile.TemporaryDirectory(prefix="atlasbench-run-") as folder:
            write_artifacts(Path(folder), plan, outcome, cases, self._store)
            if len(registrations):
                Path(folder, "registrations.csv").write_text(as_csv(registrations), "utf-8")
            upload(client, run_id, Path(folder))
        record_trials(client, self._experiment, run_id, outcome)
        succeeded = outcome.status in ("complete", "skipped")
        client.set_terminated(run_id, "FINISHED" if succeeded else "FAILED")
        client.set_tag(run_id, f"{TAG}key", key)
        return run_id

    def _tags(self, outcome: Outcome, facts: Mapping[str, JobFacts]) -> dict[str, str]:
        plan = self._plan
        hardware = sorted({each["hardware"] for each in facts.values() if "hardware" in each})
        tags = {
            "format": str(RUN_FORMAT),
            "dataset": plan.dataset.name,
            "board": plan.board,
            "protocol": _protocol(plan),
            "synthetic": str(plan.dataset.synthetic).lower(),
            "label": outcome.configured.label,
            "status": outcome.status,
            "reason": outcome.reason,
            "data_fingerprint": plan.dataset.fingerprint(),
            "source_hash": plan.source_hash(outcome.configured.method),
            "hardware": "; ".join(hardware),
            "trained_elsewhere": str(outcome.configured.method.trained_elsewhere).lower(),
            "recipe": outcome.configured.recipe_name,
            "contrasts": ", ".join(plan.contrasts(outcome.configured)),
            "tuned": str(bool(outcome.searches)).lower(),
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
        f"{plan.tested} test cases",
        f"{len(plan.dataset.labels)} labels",
    ]
    if not plan.spec.split.group_by_subject:
        parts.append("not split by subject")
    if seen := sum(len(plan.seen_before_testing(fold)) for fold in plan.folds):
        parts.append(f"{seen} test scans have a copy on the training side")
    return "; ".join(parts)


def _costs(facts: Mapping[str, JobFacts]) -> dict[str, float]:
    """What the work cost when it was first done, also where the store supplied it this time."""
    costs: defaultdict[str, float] = defaultdict(float)
    for key, each in facts.items():
        costs["seconds"] += each["seconds"]
        costs["core_seconds"] += each["seconds"] * each["cpus"]
        stage = key.partition("/")[0]
        costs[f"seconds/{stage}"] += each["seconds"]
        costs[f"memory_mb/{stage}"] = max(costs[f"memory_mb/{stage}"], each["peak_memory_mb"])
        peaks = each["peak_memory_mb"], each.get("parameters"), each.get("steps")
        for name, value in zip(("peak_memory_mb", "parameters", "steps"), peaks, strict=True):
            if value is not None:
                costs[name] = max(costs[name], value)
    costs["nodes"] = len({each.get("node") for each in facts.values()})
    return costs


def _settings(plan: Plan, outcome: Outcome) -> Iterator[tuple[str, object]]:
    """A setting in which the folds' winners differ is listed for each fold."""
    yield from _flattened(plan.spec.model_dump(include={"seed", "split", "prepare"}))
    folds = {run.fold.index: dict(_flattened(run.configured.settings())) for run in outcome.folds}
    for name, value in _flattened(outcome.configured.settings()):
        if all(own.get(name) == value for own in folds.values()):
            yield name, value
        else:
            yield from ((f"fold-{index}/{name}", own.get(name)) for index, own in folds.items())


def _flattened(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, dict) and all(str(inner).isidentifier() for inner in value):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
