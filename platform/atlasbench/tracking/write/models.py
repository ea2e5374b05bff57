"""Makes a run's method an MLflow model, which `atlasbench.mlflow_model` loads."""

import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from atlasbench.model.fitted import FittedModel
from atlasbench.store import Store
from atlasbench.store.storage import is_uri
from atlasbench.tracking.client import TAG
from atlasbench.tracking.layout import MODEL
from atlasbench.tracking.run_files import RunFiles

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.models import Model

MLFLOW_MODEL_FORMAT = 1
EXPORTED, RECORD = "model.atlasbench", "run"
# By its name alone, pip would ask a public index, where anyone may have taken that name.
REQUIREMENT = "atlasbench @ file://${ATLASBENCH_WHEEL}\n"
_TAGS = ("label", "dataset", "board", "status", "source_hash")
_CHOICES = ("fold", "data", "storage", "plugins", "trust")


def log_model(client: "MlflowClient", run_id: str, store: Store) -> None:
    """Add to a run's `model/` what MLflow loads it by. Atlases stay in the store."""
    run = client.get_run(run_id)
    files = RunFiles(client.tracking_uri, run)
    searched = files.names("search") if run.data.tags.get(f"{TAG}tuned") == "true" else []
    # A store's URI may hold credentials.
    tags = {"store": "" if is_uri(store.root) else str(store.root)}
    facts = {"id": run_id, "tags": tags | {name: run.data.tags[TAG + name] for name in _TAGS}}
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as name:
        folder = Path(name)
        model = _write_model(folder, run_id, MODEL, {})
        for file in ("spec.yaml", "splits.json", *(f for f in searched if f.endswith(".yaml"))):
            (folder / RECORD / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / RECORD / file).write_bytes(files.read(file))
        (folder / RECORD / "run.json").write_text(json.dumps(facts))
        client.log_artifacts(run_id, name, MODEL)
    client.set_tag(run_id, "mlflow.log-model.history", json.dumps([model.get_tags_dict()]))
    client.set_tag(run_id, TAG + MODEL, "true")


def register_fitted(
    client: "MlflowClient", run_id: str, model: FittedModel, name: str, plugins: list[Path]
) -> str:
    """Keep a model with its run as an exported file, register that, and return its version."""
    from mlflow.exceptions import MlflowException

    try:
        client.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    run = client.get_run(run_id)
    place = f"registered/{len(RunFiles(client.tracking_uri, run).names('registered')) + 1}"
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as folder:
        _write_model(Path(folder), run_id, place, {"plugins": [*map(str, plugins)]})
        model.save(Path(folder, EXPORTED))
        client.log_artifacts(run_id, folder, place)
    source = f"{run.info.artifact_uri}/{place}"
    return str(client.create_model_version(name, source, run_id).version)


def _write_model(folder: Path, run_id: str, place: str, chosen: dict[str, object]) -> "Model":
    """By hand, since `save_model` takes seconds to look for the requirements that we know."""
    from mlflow.models import Model, ModelSignature
    from mlflow.pyfunc import add_to_model
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
    from mlflow.utils.environment import _PythonEnv

    columns = ("image", "label_map", "status", "why")
    signature = ModelSignature(
        outputs=Schema([ColSpec("string", column) for column in columns]),
        params=ParamSchema([ParamSpec("output", "string", "")]),
    )
    metadata = {f"{TAG}format": MLFLOW_MODEL_FORMAT}
    model = Model(place, run_id, signature=signature, metadata=metadata)
    choices = dict.fromkeys(_CHOICES) | chosen
    add_to_model(
        model, "atlasbench.mlflow_model", python_env="python_env.yaml", model_config=choices
    )
    model.save(str(folder / "MLmodel"))
    _PythonEnv.current().to_yaml(folder / "python_env.yaml")
    (folder / "requirements.txt").write_text(REQUIREMENT)
    return model
