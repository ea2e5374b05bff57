"""Records a search: its winning spec, its table and plot, and a child run for each trial."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import yaml

from atlasbench.benchmark.outcome import Outcome
from atlasbench.benchmark.search_results import Search
from atlasbench.io.files import file_name
from atlasbench.tracking.client import RUN_FORMAT, TAG
from atlasbench.tracking.layout import PARENT
from atlasbench.tracking.write.run_settings import resolved_spec
from atlasbench_dashboards.formats import as_csv

if TYPE_CHECKING:
    from mlflow import MlflowClient

_ENDINGS = {"complete": "FINISHED", "stopped": "KILLED", "failed": "FAILED"}


def write_searches(folder: Path, outcome: Outcome, *, anonymous: bool = False) -> list[Path]:
    """Return the paths of the winning specs and the plots."""
    written = []
    for run in outcome.folds:
        if not (run.search and run.search.winner):
            continue
        from atlasbench_dashboards.search_plots import plot_search

        folder.mkdir(parents=True, exist_ok=True)
        stem = f"{file_name(run.configured.label)}-fold-{run.fold.index}"
        spec, plot, table = (folder / f"{stem}.{suffix}" for suffix in ("yaml", "png", "csv"))
        winning = resolved_spec(run.plan, run.configured, anonymous=anonymous)
        winning["split"]["run"] = [run.fold.index]
        spec.write_text(yaml.safe_dump(winning, sort_keys=False))
        trials = _trial_table(run.search)
        table.write_text(as_csv(trials), encoding="utf-8")
        plot.write_bytes(plot_search(trials, run.search.scales, run.title))
        written += [spec, plot]
    return written


def record_trials(client: "MlflowClient", experiment: str, parent: str, outcome: Outcome) -> None:
    from mlflow.entities import Metric, Param

    for search in outcome.searches:
        for number, trial in enumerate(search.trials, 1):
            own: dict[str, object] = {"format": RUN_FORMAT, "trial": number, "fold": search.fold}
            own |= {
                "status": trial.status,
                "reason": trial.reason,
                "winner": trial is search.winner,
            }
            tags = {TAG + name: str(value) for name, value in own.items()} | {PARENT: parent}
            name = f"{outcome.plan.row(outcome.configured)}, fold {search.fold}, trial {number}"
            run_id = client.create_run(experiment, tags=tags, run_name=name).info.run_id
            now = int(time.time() * 1000)
            metrics = [Metric("validation_curve", v, now, n) for n, v in enumerate(trial.curve, 1)]
            if trial.dice is not None:
                metrics.append(Metric("validation_dice", trial.dice, now, 0))
            params = [Param(key, str(value)) for key, value in trial.settings.items()]
            client.log_batch(run_id, metrics=metrics, params=params)
            client.set_terminated(run_id, _ENDINGS[trial.status])


def _trial_table(search: Search) -> pd.DataFrame:
    return pd.DataFrame(
        {"trial": number, **trial.settings, "validation_dice": trial.dice}
        | {"status": "winner" if trial is search.winner else trial.status, "reason": trial.reason}
        for number, trial in enumerate(search.trials, 1)
    )
