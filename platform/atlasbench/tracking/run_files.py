"""Reads runs' artifacts, without a database query for each file."""

import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlparse
from urllib.request import url2pathname

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from atlasbench.migrations import upgraded_cases
from atlasbench.tracking.layout import CASE_TABLE
from atlasbench_dashboards.metrics import with_volume_metrics

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class RunFiles:
    """One run's artifacts."""

    def __init__(self, client: "MlflowClient", run: "Run") -> None:
        self._uri, self._server = run.info.artifact_uri, client.tracking_uri

    def read(self, name: str) -> bytes:
        if (address := urlparse(self._uri)).scheme == "file":
            return Path(url2pathname(address.path), name).read_bytes()
        with tempfile.TemporaryDirectory(prefix="atlasbench-artifact-") as folder:
            return Path(self._repository.download_artifacts(name, folder)).read_bytes()

    def cases(self, columns: list[str] | None = None, name: str = CASE_TABLE) -> pd.DataFrame:
        """A table of scores, with the metrics that follow from its volumes."""
        file = parquet.ParquetFile(pa.BufferReader(self.read(name)))
        table = file.read(columns, use_threads=False).to_pandas(use_threads=False)
        return with_volume_metrics(upgraded_cases(table))

    def names(self, folder: str) -> list[str]:
        return sorted(artifact.path for artifact in self._repository.list_artifacts(folder))

    def remove(self, folder: str) -> None:
        self._repository.delete_artifacts(folder)

    @cached_property
    def _repository(self) -> Any:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        return get_artifact_repository(self._uri, tracking_uri=self._server)


def for_each(ask: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Several at once, since on a server each file is a request."""
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(ask, items))
