"""Makes a dataset's experiment, and removes runs from it."""

from typing import TYPE_CHECKING

from atlasbench.io.home import Home
from atlasbench.tracking.client import (
    TAG,
    opened,
    require_artifact_library,
    search_runs,
    shared_server,
)
from atlasbench.tracking.layout import PARENT

if TYPE_CHECKING:
    from mlflow import MlflowClient


def open_experiment(home: Home, name: str) -> str:
    """Return the id of a dataset's experiment, which is made if it is missing."""
    with home.locked("record"), opened(home) as client:
        return experiment_called(client, home, name)


def experiment_called(client: "MlflowClient", home: Home, name: str) -> str:
    """As `open_experiment`, for whoever holds the home's lock."""
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        location = None if shared_server() else home.artifacts.as_uri()
        tags = {f"{TAG}format": "1", "mlflow.experimentKind": "custom_model_development"}
        made = client.create_experiment(name, location, tags)
        experiment = client.get_experiment(made)
    require_artifact_library(experiment.artifact_location)
    identifier: str = experiment.experiment_id
    if experiment.lifecycle_stage == "deleted":
        # MLflow keeps a deleted name taken, and restoring it would bring its runs back.
        client.restore_experiment(identifier)
        for run in list(search_runs(client, [identifier], "")):
            client.delete_run(run.info.run_id)
    return identifier


def discard_children(client: "MlflowClient", experiment: str, run_id: str) -> None:
    for child in list(search_runs(client, [experiment], f"tags.`{PARENT}` = '{run_id}'")):
        discard(client, experiment, child.info.run_id)


def discard(client: "MlflowClient", experiment: str, run_id: str) -> None:
    discard_children(client, experiment, run_id)
    client.set_terminated(run_id, "KILLED")
    client.delete_run(run_id)
