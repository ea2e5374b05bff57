"""Moves folders to and from MLflow, which decodes a `%` in a name and may then refuse the name."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow import MlflowClient

# `file_name` always escapes this character, so it is free to stand for its `%`.
_STAND_IN = "^"


def upload(client: "MlflowClient", run_id: str, folder: Path) -> None:
    _rename(folder, "%", _STAND_IN)
    client.log_artifacts(run_id, str(folder))


def download(client: "MlflowClient", run_id: str, name: str, folder: Path) -> Path:
    path = Path(client.download_artifacts(run_id, name, str(folder)))
    _rename(folder, _STAND_IN, "%")
    return path


def _rename(folder: Path, old: str, new: str) -> None:
    """One level down lie the files that are named after cases and methods."""
    for path in list(folder.glob(f"*/*{old}*")):
        path.rename(path.with_name(path.name.replace(old, new)))
