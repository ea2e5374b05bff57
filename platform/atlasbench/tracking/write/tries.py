"""Tells a new try on the test cases from one that is only computed again."""

import gzip
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel
import numpy as np
import yaml

from atlasbench.migrations import upgraded_spec
from atlasbench.tracking.client import own_tags
from atlasbench.tracking.layout import predictions_of
from atlasbench.tracking.run_files import RunFiles

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run


def same_try(
    client: "MlflowClient", earlier: Iterable["Run"], artifacts: Path, paths: Iterable[str]
) -> str | None:
    """The id of the earlier try that had the settings and the predictions in `artifacts`.

    Only the first repeat counts. `paths` name the parameters that say where files lie.
    """
    ignored, folder = {*paths}, predictions_of(0)
    settings = _settings((artifacts / "spec.yaml").read_bytes(), ignored)
    names = sorted(f"{folder}/{path.name}" for path in artifacts.glob(f"{folder}/*"))
    for run in earlier:
        files, tags = RunFiles(client, run), own_tags(run)
        if (
            tags["status"] == "complete"
            and files.names(folder) == names
            and _settings(files.read("spec.yaml"), ignored) == settings
            and all(
                np.array_equal(_voxels(files.read(name)), _voxels((artifacts / name).read_bytes()))
                for name in names
            )
        ):
            return tags["try"]
    return None


def _settings(text: bytes, ignored: set[str]) -> object:
    spec: dict[str, Any] = upgraded_spec(yaml.safe_load(text))
    (entry,) = spec["methods"]
    params = {name: value for name, value in entry["params"].items() if name not in ignored}
    return entry | {"params": params}, spec["seed"], spec["prepare"] | {"template": None}


def _voxels(packed: bytes) -> np.ndarray:
    image = nibabel.Nifti1Image.from_bytes(gzip.decompress(packed))
    return np.asarray(nibabel.as_closest_canonical(image).dataobj)
