"""Keeps a method's scores on degraded scans with its run, to which they can be added later."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from atlasbench.benchmark.outcome import Outcome
from atlasbench.store import Store, digest
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import TAG
from atlasbench.tracking.layout import FAILED, STRESS, stress_table
from atlasbench.tracking.write.artifacts import case_table
from atlasbench_dashboards.summaries import summarise

if TYPE_CHECKING:
    from mlflow import MlflowClient


def log_stress(
    client: "MlflowClient",
    run_id: str,
    outcome: Outcome,
    store: Store,
    known: Mapping[str, str],
    aliases: Aliases,
) -> bool:
    """False if there is nothing new. `known` are the run's tags, without their prefix.

    A stress that failed for any scan has no rows: a mean of the rest would flatter the method.
    """
    is_new = False
    for stress, own in outcome.stressed.items():
        tag, edition = f"{STRESS}.{stress}", digest([job.key for job in own.scores])
        if own.status != "complete":
            if known.get(tag, FAILED).startswith(FAILED):
                client.set_tag(run_id, TAG + tag, FAILED + own.reason[:2000])
        elif known.get(tag) != edition:
            cases = aliases.table(case_table(own, store))
            with tempfile.TemporaryDirectory(prefix="atlasbench-stress-") as folder:
                Path(folder, STRESS).mkdir()
                cases.to_parquet(Path(folder, stress_table(stress)), index=False)
                client.log_artifacts(run_id, folder)
            client.log_metric(run_id, f"dice/{STRESS}-{stress}", summarise(cases).get("dice", 0))
            client.set_tag(run_id, TAG + tag, edition)
            is_new = True
    return is_new
