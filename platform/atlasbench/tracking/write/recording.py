"""Writes a finished method's results to its run, and makes that its row on the board."""

import tempfile
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

from atlasbench.benchmark.outcome import Outcome
from atlasbench.io.home import Home
from atlasbench.io.versions import library_versions
from atlasbench.store import Store, digest
from atlasbench.store.facts import JobFacts, ModelFacts, ScoreFacts
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import TAG, connect, own_tags, search_runs
from atlasbench.tracking.experiments import discard, discard_children, open_experiment
from atlasbench.tracking.layout import FILE_SIZES, MODEL, REPORT, SUBGROUPS, VIEWS, labelled_in
from atlasbench.tracking.run_files import RunFiles
from atlasbench.tracking.subgroups import log_subgroups
from atlasbench.tracking.transfer import upload
from atlasbench.tracking.write.artifacts import case_table, registration_table, write_artifacts
from atlasbench.tracking.write.disclosure import Disclosure
from atlasbench.tracking.write.live_run import LiveRun
from atlasbench.tracking.write.making import making_tags
from atlasbench.tracking.write.models import log_model
from atlasbench.tracking.write.run_metrics import dice_at_home, summary_metrics
from atlasbench.tracking.write.run_settings import run_params
from atlasbench.tracking.write.searches import record_trials
from atlasbench.tracking.write.stress import log_stress
from atlasbench.tracking.write.tries import try_tags
from atlasbench.tracking.write.views import write_views

if TYPE_CHECKING:
    from mlflow.entities import Run


class Recorder:
    """Writes the outcomes on one dataset to MLflow."""

    def __init__(self, home: Home, dataset: str, store: Store) -> None:
        self._home, self._store = home, store
        self.experiment, self._client = open_experiment(home, dataset), connect(home)

    def record(self, outcome: Outcome, live: LiveRun) -> bool:
        """Make the outcome its method's row on the board. False if it was recorded before."""
        client, shown = self._client, Disclosure.of(outcome.plan)
        shown.keep_aliases(self._home, outcome.plan.board)
        outcome = shown.with_safe_messages(outcome)
        key, runs = _key(outcome, shown), self._earlier_runs(outcome)
        earlier = {run.info.run_id: own_tags(run) for run in runs}
        equal = (run for run in runs if earlier[run.info.run_id]["key"] == key)
        same = next(
            (run.info.run_id for run in equal if RunFiles(client.tracking_uri, run).is_whole()),
            None,
        )
        if same and live.id not in (None, same):
            discard(client, self.experiment, live.open())
            live.id = None
        current = same or self._write_run(outcome, key, live, runs, shown)
        # It has ended, and must not be taken for one that was interrupted.
        live.id, known = None, earlier.get(current, {})
        self._add_levels(current, outcome, known.get("levels"))
        if not shown.pictures:
            self._remove_views(runs)
        elif VIEWS not in known:
            self._add_views(current, outcome.repeats[0], shown.aliases)
        is_usable = outcome.status == "complete" and outcome.configured.backend.segments
        if is_usable and MODEL not in known and not outcome.plan.origin:
            log_model(client, current, self._store)
        log_subgroups(client, current, outcome.plan, shown.aliases)
        has_new_stress = log_stress(client, current, outcome, self._store, known, shown.aliases)
        if not same or has_new_stress:
            self._note_sizes(current)
        client.set_tag(current, f"{TAG}current", "true")
        for run_id, tags in earlier.items():
            # A failure does not displace a finished result.
            if run_id != same and (outcome.status == "complete" or tags["status"] != "complete"):
                client.set_tag(run_id, f"{TAG}current", "false")
        return same is None or has_new_stress

    def _note_sizes(self, run_id: str) -> None:
        """Of the files that hold results. Pictures and subgroups are replaced as the spec asks."""
        sizes = RunFiles(self._client.tracking_uri, self._client.get_run(run_id)).sizes()
        changing = VIEWS, REPORT, SUBGROUPS, FILE_SIZES
        kept = {name: size for name, size in sizes.items() if not name.startswith(changing)}
        self._client.log_dict(run_id, kept, FILE_SIZES)

    def _remove_views(self, runs: list["Run"]) -> None:
        """A report would show those of an earlier run, although the spec now asks for none."""
        for run in (run for run in runs if TAG + VIEWS in run.data.tags):
            RunFiles(self._client.tracking_uri, run).remove(VIEWS)
            self._client.delete_tag(run.info.run_id, TAG + VIEWS)

    def _earlier_runs(self, outcome: Outcome) -> list["Run"]:
        """Those of the same row that have ended. A run gets its key last."""
        plan, row = outcome.plan, (outcome.configured.label, outcome.plan.labelled)
        query = f"tags.`{TAG}board` = '{plan.board}' AND tags.`{TAG}key` != ''"
        return [
            run
            for run in search_runs(self._client, [self.experiment], query)
            for tags in [own_tags(run)]
            if (tags["label"], labelled_in(tags)) == row
        ]

    def _add_levels(self, run_id: str, outcome: Outcome, recorded: str | None) -> None:
        levels = outcome.scores[0].levels if outcome.scores else ()
        if not levels or digest(levels) == recorded:
            return
        stored = self._store.facts_of((job.key for job in outcome.scores), ScoreFacts)
        facts = [stored[job.key] for job in outcome.scores]
        for depth, dice in enumerate(zip(*(each["levels"] for each in facts), strict=True), 1):
            self._client.log_metric(run_id, f"dice/level-{depth}", fmean(dice))
        self._client.set_tag(run_id, f"{TAG}levels", digest(levels))

    def _add_views(self, run_id: str, outcome: Outcome, aliases: Aliases) -> None:
        if outcome.status != "complete":
            return
        if (cases := case_table(outcome, self._store)).empty:
            return
        with tempfile.TemporaryDirectory(prefix="atlasbench-views-") as folder:
            write_views(Path(folder), outcome, cases, self._store, aliases)
            self._client.log_artifacts(run_id, folder)
        self._client.set_tag(run_id, TAG + VIEWS, "true")

    def _write_run(
        self, outcome: Outcome, key: str, live: LiveRun, earlier: list["Run"], shown: Disclosure
    ) -> str:
        from mlflow.entities import Metric, RunTag

        plan, client, store, run_id = outcome.plan, self._client, self._store, live.open()
        live.extend_curves(
            (f"{fold}/{name}", step, value)
            for fold, state in outcome.states.items()
            for name, step, value in store.facts(state.key, ModelFacts).get("curves", ())
        )
        facts = store.facts_of((job.key for job in outcome.jobs), JobFacts)
        cases, registrations = case_table(outcome, store), registration_table(outcome, store)
        summary, now = summary_metrics(outcome, facts, cases, registrations), time.time()
        summary |= dice_at_home(outcome, store)
        tags = self._tags(outcome, facts) | making_tags(outcome, store)
        tags |= try_tags(client, run_id, outcome, earlier, store)
        tags["anonymous"] = str(bool(shown.aliases.cases)).lower()
        client.log_batch(
            run_id,
            metrics=[Metric(name, value, int(now * 1000), 0) for name, value in summary.items()],
            params=run_params(
                plan, {run.fold.index: run.configured for run in outcome.repeats[0].folds}
            ),
            tags=[RunTag(TAG + name, value) for name, value in tags.items()],
        )
        with tempfile.TemporaryDirectory(prefix="atlasbench-run-") as folder:
            write_artifacts(Path(folder), outcome, cases, registrations, store, shown)
            upload(client, run_id, Path(folder))
        if outcome.searches and not plan.origin:
            discard_children(client, self.experiment, run_id)
            record_trials(client, self.experiment, run_id, outcome)
        succeeded = outcome.status in ("complete", "skipped")
        client.set_tag(run_id, f"{TAG}status", outcome.status)
        client.set_terminated(run_id, "FINISHED" if succeeded else "FAILED")
        client.set_tag(run_id, f"{TAG}key", key)
        return run_id

    def _tags(self, outcome: Outcome, facts: Mapping[str, JobFacts]) -> dict[str, str]:
        hardware = sorted({each["hardware"] for each in facts.values() if "hardware" in each})
        tags = {
            "reason": outcome.reason,
            "hardware": "; ".join(hardware),
            "recipe": outcome.configured.recipe_name,
            "budget": outcome.configured.budget,
            "tuned": str(bool(outcome.searches)).lower(),
        }
        # As they were when each job ran, which may be before an upgrade.
        for name in library_versions():
            used = {each["versions"][name] for each in facts.values()}
            tags[f"version.{name}"] = ", ".join(sorted(used))
        return tags


def _key(outcome: Outcome, shown: Disclosure) -> str:
    """Equal if there is nothing new to record. An ontology's levels are added to the same run."""
    scores = [replace(job, levels=()).key for job in outcome.scores]
    searches = [*map(asdict, outcome.searches)]
    result = outcome.configured.settings(), outcome.status, outcome.reason, scores, searches
    return digest(*result, shown.anatomy, bool(shown.aliases.cases))
