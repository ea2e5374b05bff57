"""Loads a run's method for `mlflow.pyfunc.load_model`. Stored models name this module."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from atlasbench.api.predicting import segment_into
from atlasbench.errors import InputError
from atlasbench.io.files import file_name
from atlasbench.io.home import Home
from atlasbench.model.fitted import FittedModel
from atlasbench.store import Store
from atlasbench.tracking.client import TAG
from atlasbench.tracking.layout import MODEL
from atlasbench.tracking.read.models import RecordedModel
from atlasbench.tracking.read.past_runs import PastRun
from atlasbench.tracking.write.models import EXPORTED, MLFLOW_MODEL_FORMAT, RECORD


class SegmentationModel:
    """What MLflow wraps. Only with the choice `trust` may it run a command, or hold pickles."""

    def __init__(self, folder: Path, choices: Mapping[str, Any]) -> None:
        metadata = yaml.safe_load((folder / "MLmodel").read_text("utf-8"))["metadata"]
        if metadata[f"{TAG}format"] > MLFLOW_MODEL_FORMAT:
            raise InputError("the model is from a newer atlasbench. Upgrade to use it.")
        plugins, trust = [*np.ravel(choices.get("plugins") or [])], choices.get("trust") is True
        scratch = Path(tempfile.mkdtemp(prefix="atlasbench-model-"))
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        store = Store(scratch / "store")
        if not (folder / EXPORTED).is_file():
            self._model = _recorded(folder, scratch, choices, plugins).load(store, trust=trust)
        elif choices.get("fold") is not None:
            raise InputError("this model holds one fold. Choose it when you register the model.")
        else:
            self._model = FittedModel.load(folder / EXPORTED, store, plugins, trust=trust)

    def predict(self, scans: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return a row for each scan. `params["output"]` is the folder, or else a new one."""
        output = Path((params or {}).get("output") or tempfile.mkdtemp(prefix="segmented-"))
        _, records = segment_into(self._model, _paths(scans), output)
        rows = [
            (
                r.image,
                str(output.absolute() / f"{file_name(r.case)}.nii.gz"),
                r.status,
                "; ".join(r.doubts),
            )
            for r in records
        ]
        return pd.DataFrame(rows, columns=["image", "label_map", "status", "why"])


def _recorded(
    folder: Path, scratch: Path, choices: Mapping[str, Any], plugins: list[str]
) -> RecordedModel:
    record = shutil.copytree(folder / RECORD, scratch / RECORD)
    shutil.copytree(folder, record / MODEL)
    run = PastRun(**json.loads((record / "run.json").read_text()))
    home, known = Home(scratch / "home"), (Path(run.tags["store"]), Home.find().store)
    found = next((own for own in known if own.is_absolute() and own.is_dir()), home.store)
    store = Store(choices.get("storage") or found)
    return RecordedModel(
        run, record, home, store, choices.get("fold"), choices.get("data"), plugins
    )


def _paths(scans: Any) -> list[Path]:
    """From a path, a list or an array of them, or a table with one column or one named `image`."""
    if isinstance(scans, Mapping):
        scans = pd.DataFrame({name: np.ravel(column) for name, column in scans.items()})
    if isinstance(scans, pd.DataFrame) and "image" in scans:
        scans = scans["image"]
    given = np.array(scans, object)
    if given.size != len(np.atleast_1d(given)) or not given.size:
        raise InputError("give the scans' paths: a list, or a table with the column 'image'.")
    if not all(isinstance(path, str | os.PathLike) for path in given.flat):
        raise InputError("give the scans' paths, not their voxels.")
    return [*map(Path, given.flat)]


def _load_pyfunc(path: str, model_config: Mapping[str, Any] | None = None) -> SegmentationModel:
    return SegmentationModel(Path(path), model_config or {})
