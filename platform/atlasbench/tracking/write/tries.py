"""Tells a new try on the test cases from one that is only computed again."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from atlasbench.benchmark.outcome import Outcome
from atlasbench.errors import InputError
from atlasbench.imaging.formats import read_labels
from atlasbench.imaging.volumes import LabelMap
from atlasbench.migrations import upgraded_spec
from atlasbench.stages.predictions import stored_prediction
from atlasbench.store import Store, digest
from atlasbench.tracking.client import own_tags
from atlasbench.tracking.layout import predictions_of
from atlasbench.tracking.run_files import RunFiles
from atlasbench.tracking.write.run_settings import resolved_spec

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run


def try_tags(
    client: "MlflowClient", run_id: str, outcome: Outcome, earlier: Iterable["Run"], store: Store
) -> dict[str, str]:
    """`try` is that of an earlier run with the same settings and predictions, or else `run_id`.

    Only the first repeat counts, and no parameter that says where a file lies.
    """
    ignored = outcome.configured.params.relative_to_spec
    settings = _settings(yaml.safe_dump(resolved_spec(outcome.plan, outcome.configured)), ignored)
    own = _hashed(stored_prediction(store, job.prediction) for job in outcome.repeats[0].scores)
    for run in earlier:
        files, tags = RunFiles(client.tracking_uri, run), own_tags(run)
        # A run whose files are damaged cannot be compared.
        with suppress(InputError):
            if (
                tags["status"] == "complete"
                and tags.get("predictions", own) == own
                and _settings(files.read("spec.yaml"), ignored) == settings
                and (tags.get("predictions") or _hashed(_label_maps(files))) == own
            ):
                return {"try": tags["try"], "predictions": own}
    return {"try": run_id, "predictions": own}


def _settings(text: str | bytes, ignored: frozenset[str]) -> object:
    spec: dict[str, Any] = upgraded_spec(yaml.safe_load(text))
    entry = spec["methods"][0]
    params = {name: value for name, value in entry["params"].items() if name not in ignored}
    # If registering a contrast moved it, the predictions show that.
    prepare = spec["prepare"] | {"template": None, "register_contrasts": None}
    return entry | {"params": params}, spec["seed"], prepare


def _hashed(maps: Iterable[LabelMap]) -> str:
    voxels = (np.ascontiguousarray(each.canonical().array, np.uint32) for each in maps)
    return digest(sorted(hashlib.sha256(each.data).hexdigest() for each in voxels))


def _label_maps(files: RunFiles) -> Iterator[LabelMap]:
    with tempfile.TemporaryDirectory(prefix="atlasbench-artifact-") as folder:
        for name in files.names(predictions_of(0)):
            (path := Path(folder, "labels.nii.gz")).write_bytes(files.read(name))
            yield read_labels(path, on_doubt=lambda _: None)
