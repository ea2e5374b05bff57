"""The files that a run keeps: enough to read its results without the store."""

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from atlasbench.benchmark.outcome import Outcome
from atlasbench.data.splits import Fold
from atlasbench.imaging.formats import write_volume
from atlasbench.io.files import file_name
from atlasbench.stages.atlases.register import Registration
from atlasbench.stages.predictions import stored_prediction
from atlasbench.store import Store
from atlasbench.store.facts import PredictionFacts, RegistrationFacts, ScoreFacts
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.layout import CALIBRATION, CASE_COLUMNS, CASE_TABLE, MODEL, predictions_of
from atlasbench.tracking.write.disclosure import Disclosure
from atlasbench.tracking.write.run_settings import resolved_spec
from atlasbench.tracking.write.searches import write_searches
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.metrics import with_volume_metrics
from atlasbench_registry.values import MIRRORED


def case_table(outcome: Outcome, store: Store) -> pd.DataFrame:
    plan = outcome.plan
    dataset, facts = plan.dataset, store.facts_of((job.key for job in outcome.scores), ScoreFacts)
    run = {"dataset": dataset.name, "board": plan.board, "method": outcome.configured.label}
    rows = [
        run
        | {
            "fold": own.fold.index,
            "repeat": own.repeat,
            "case": job.case_id,
            "subject": dataset.scans[job.case_id].subject,
        }
        | {"label_name": dataset.labels[int(row["label"])], "synthetic": dataset.synthetic}
        | row
        for own in outcome.folds
        for job in own.scores
        for row in facts[job.key]["rows"]
    ]
    return with_volume_metrics(pd.DataFrame(rows, columns=[*CASE_COLUMNS, CALIBRATION]))


def registration_table(outcome: Outcome, store: Store) -> pd.DataFrame:
    """A row for each registration, with its quality and what went wrong."""
    jobs = {job.key: job for job in outcome.jobs if isinstance(job, Registration)}
    rows = [
        {"target": jobs[key].target_id, "atlas": jobs[key].atlas_id, **facts}
        for key, facts in store.facts_of(jobs, RegistrationFacts).items()
    ]
    return pd.DataFrame(rows).drop(columns="versions", errors="ignore")


def write_artifacts(
    folder: Path,
    outcome: Outcome,
    cases: pd.DataFrame,
    registrations: pd.DataFrame,
    store: Store,
    shown: Disclosure,
) -> None:
    plan, aliases = outcome.plan, shown.aliases
    resolved = resolved_spec(plan, outcome.configured, anonymous=bool(aliases.cases))
    (folder / "spec.yaml").write_text(yaml.safe_dump(resolved, sort_keys=False))
    for own in outcome.repeats if plan.labelled else outcome.repeats[:1]:
        name = "splits" + f"-repeat-{own.folds[0].repeat}" * bool(own.folds[0].repeat)
        folds = [_listed(run.fold, aliases) for run in own.folds]
        (folder / f"{name}.json").write_text(json.dumps(folds, indent=1))
    aliases.table(cases).to_parquet(folder / CASE_TABLE, index=False)
    (folder / "cases.csv").write_text(as_csv(aliases.table(cases)), encoding="utf-8")
    if len(registrations):
        names = {c: registrations[c].map(partial(_renamed, aliases)) for c in ("target", "atlas")}
        (folder / "registrations.csv").write_text(as_csv(registrations.assign(**names)), "utf-8")
    if shown.anatomy:
        _write_predictions(folder, outcome, store, aliases)
    if plan.dataset.left_out and not aliases.cases:
        (folder / "left-out.json").write_text(json.dumps(plan.dataset.left_out, indent=1))
    if plan.origin:
        return
    write_searches(folder / "search", outcome, anonymous=bool(aliases.cases))
    # Only the first repeat's models are kept: to choose among them would be to use the test cases.
    for run in outcome.repeats[0].folds:
        if run.model and run.model.backend.segments:
            place = folder / MODEL / f"fold-{run.fold.index}"
            run.model.write(place, aliases.case, with_means=shown.anatomy)


def _write_predictions(folder: Path, outcome: Outcome, store: Store, aliases: Aliases) -> None:
    for run in outcome.folds:
        for job in run.scores:
            name = f"{file_name(aliases.case(job.case_id))}.nii.gz"
            labels = stored_prediction(store, job.prediction)
            write_volume(labels, folder / predictions_of(run.repeat) / name)
    scored = outcome.repeats[0].scores
    notes = {job.case_id: store.facts(job.prediction, PredictionFacts)["notes"] for job in scored}
    if any(notes.values()):
        (folder / "notes.json").write_text(json.dumps(aliases.keys(notes)))


def _listed(fold: Fold, aliases: Aliases) -> dict[str, object]:
    parts = {name: cases for name, cases in asdict(fold).items() if name != "index"}
    return {"index": fold.index} | {name: [*map(aliases.case, own)] for name, own in parts.items()}


def _renamed(aliases: Aliases, scan: str) -> str:
    case = scan.removesuffix(MIRRORED)
    return aliases.case(case) + scan.removeprefix(case)
