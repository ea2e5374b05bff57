"""Keeps a method's scores on degraded scans with its run, to which they can be added later."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from atlasbench.spec.keys import Stress
from atlasbench.store import Store, digest
from atlasbench.tracking.client import TAG
from atlasbench_dashboards.summaries import summarise

if TYPE_CHECKING:
    from mlflow import MlflowClient

    from atlasbench.benchmark.outcome import Outcome

_STRESS, _FAILED = "stress", "failed: "


def stress_table(stress: str) -> str:
    return f"{_STRESS}/{stress}.parquet"


def stresses_of(tags: Mapping[str, str]) -> dict[str, str]:
    """Each stress of a run, with its failure or else nothing."""
    told = {name: tags.get(f"{TAG}{_STRESS}.{name}") for name in get_args(Stress)}
    return {name: own.partition(_FAILED)[2] for name, own in told.items() if own}


def log_stress(
    client: "MlflowClient", run_id: str, outcome: "Outcome", store: Store, known: Mapping[str, str]
) -> bool:
    """False if there is nothing new. `known` are the run's tags, without their prefix.

    A stress that failed for any scan has no rows: a mean of the rest would flatter the method.
    """
    from atlasbench.tracking.write.artifacts import case_table

    is_new = False
    for stress, own in outcome.stressed.items():
        tag, edition = f"{_STRESS}.{stress}", digest([job.key for job in own.scores])
        if own.status != "complete":
            if known.get(tag, _FAILED).startswith(_FAILED):
                client.set_tag(run_id, TAG + tag, _FAILED + own.reason[:2000])
        elif known.get(tag) != edition:
            # A degraded copy is another dataset, whose id is not the board's.
            cases = case_table(own, store).assign(board=outcome.plan.board)
            with tempfile.TemporaryDirectory(prefix="atlasbench-stress-") as folder:
                Path(folder, _STRESS).mkdir()
                cases.to_parquet(Path(folder, stress_table(stress)), index=False)
                client.log_artifacts(run_id, folder)
            client.log_metric(run_id, f"dice/{_STRESS}-{stress}", summarise(cases).get("dice", 0))
            client.set_tag(run_id, TAG + tag, edition)
            is_new = True
    return is_new
