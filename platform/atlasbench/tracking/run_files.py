"""Reads runs' artifacts, without a database query for each file."""

import json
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

from atlasbench.errors import InputError
from atlasbench.migrations import upgraded_cases
from atlasbench.tracking.layout import CASE_TABLE, FILE_SIZES
from atlasbench_dashboards.metrics import with_volume_metrics

if TYPE_CHECKING:
    from mlflow.entities import Run

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class RunFiles:
    """One run's artifacts. `server` is MLflow's tracking URI."""

    def __init__(self, server: str, run: "Run") -> None:
        self._uri, self._server = run.info.artifact_uri, server

    def read(self, name: str) -> bytes:
        try:
            if (address := urlparse(self._uri)).scheme == "file":
                return Path(url2pathname(address.path), name).read_bytes()
            with tempfile.TemporaryDirectory(prefix="atlasbench-artifact-") as folder:
                return Path(self._repository.download_artifacts(name, folder)).read_bytes()
        except FileNotFoundError as error:
            raise self._unreadable(name, "missing") from error

    def cases(self, columns: list[str] | None = None, name: str = CASE_TABLE) -> pd.DataFrame:
        """A table of scores, with the metrics that follow from its volumes."""
        content = self.read(name)
        try:
            table = parquet.ParquetFile(pa.BufferReader(content)).read(columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise self._unreadable(name, "damaged") from error
        return with_volume_metrics(upgraded_cases(table.to_pandas(use_threads=False)))

    def sizes(self, folder: str = "") -> dict[str, int]:
        """The bytes of every file below `folder`."""
        sizes: dict[str, int] = {}
        for each in self._repository.list_artifacts(folder):
            sizes |= self.sizes(each.path) if each.is_dir else {each.path: each.file_size}
        return sizes

    def is_whole(self) -> bool:
        """Whether each file still has the size that it had when the run was last recorded."""
        sizes = self.sizes()
        try:
            return (
                FILE_SIZES in sizes and json.loads(self.read(FILE_SIZES)).items() <= sizes.items()
            )
        except ValueError:
            return False

    def names(self, folder: str) -> list[str]:
        return sorted(artifact.path for artifact in self._repository.list_artifacts(folder))

    def remove(self, folder: str) -> None:
        self._repository.delete_artifacts(folder)

    def _unreadable(self, name: str, why: str) -> InputError:
        return InputError(f"{self._uri}/{name} is {why}. Run its spec again, which writes it anew.")

    @cached_property
    def _repository(self) -> Any:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        return get_artifact_repository(self._uri, tracking_uri=self._server)


def for_each(ask: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Several at once, since on a server each file is a request."""
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(ask, items))
