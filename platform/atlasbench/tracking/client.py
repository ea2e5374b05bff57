"""Opens the home's MLflow database, or the server that `MLFLOW_TRACKING_URI` names."""

import errno
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING
from urllib.parse import quote

from atlasbench.errors import AFTER_A_FULL_DISK, InputError, StorageError, describe
from atlasbench.io.home import Home
from atlasbench.migrations import upgraded_tags

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

RUN_FORMAT = 3
TAG = "atlasbench."
_PAGE = 1000
NO_TELEMETRY = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}


def shared_server() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def has_record(home: Home) -> bool:
    return bool(shared_server()) or home.database.is_file()


def database_uri(home: Home) -> str:
    return f"sqlite:///{quote(str(home.database))}"


def connect(home: Home) -> "MlflowClient":
    os.environ.update(NO_TELEMETRY)
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    # For artifacts on S3: boto3 would ask the cloud's metadata address for credentials.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    # MLflow's own retries would keep a wrong address silent for four minutes.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    from mlflow import MlflowClient

    if server := shared_server():
        return MlflowClient(server)
    _require_whole(home)
    client = MlflowClient(database_uri(home))
    _follow_move(home)
    return client


@contextmanager
def opened(home: Home) -> Iterator["MlflowClient"]:
    with reading_record(home):
        yield connect(home)


@contextmanager
def reading_record(home: Home) -> Iterator[None]:
    """Its errors name the record that could not be read."""
    try:
        yield
    except (InputError, StorageError):
        raise
    except Exception as error:
        if "disk is full" in str(error) or getattr(error, "errno", None) == errno.ENOSPC:
            raise StorageError(f"the disk of {home.root} is full. {AFTER_A_FULL_DISK}") from error
        if "disk image is malformed" in str(error):
            raise _damaged(home) from error
        record = "the server in MLFLOW_TRACKING_URI" if shared_server() else home.database
        raise InputError(f"cannot read {record}: {describe(error)}") from error


def require_artifact_library(location: str) -> None:
    """A server may keep its artifacts in a cloud, whose library each client then needs."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    try:
        get_artifact_repository(location)
    except ImportError as error:
        raise InputError(
            f"MLflow keeps its artifacts at {location}, which needs a library that is not "
            f"installed ({error}). Install it, or start the server with --artifacts-destination."
        ) from error


def is_outage(error: BaseException | None) -> bool:
    """Whether a server did not answer, as opposed to refusing."""
    from requests import exceptions

    silences = exceptions.ConnectionError, exceptions.Timeout, exceptions.RetryError
    return error is not None and (isinstance(error, silences) or is_outage(error.__context__))


def experiment_ids(client: "MlflowClient") -> list[str]:
    found, token = [], None
    while True:
        page = client.search_experiments(page_token=token)
        found += [experiment.experiment_id for experiment in page]
        if not (token := page.token):
            return found


def search_runs(client: "MlflowClient", experiments: Sequence[str], query: str) -> Iterator["Run"]:
    """Our runs that are not deleted, newest first, past MLflow's limit on one answer."""
    token = None
    while experiments:
        page = client.search_runs(list(experiments), query, max_results=_PAGE, page_token=token)
        yield from map(require_known_format, page)
        if not (token := page.token):
            return


def require_known_format(run: "Run") -> "Run":
    if int(run.data.tags.get(f"{TAG}format", 0)) > RUN_FORMAT:
        raise InputError(
            f"the run {run.info.run_id} is from a newer atlasbench. Upgrade to read it."
        )
    return run


def own_tags(run: "Run") -> dict[str, str]:
    """Our tags of a run without their prefix, as today's format has them."""
    tags = {
        name[len(TAG) :]: value for name, value in run.data.tags.items() if name.startswith(TAG)
    }
    return upgraded_tags(tags, run.data.metrics, run.data.params)


def _require_whole(home: Home) -> None:
    """MLflow would try a damaged database again for minutes."""
    try:
        with closing(sqlite3.connect(home.database, timeout=60)) as database:
            database.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise
        raise _damaged(home) from error


def _damaged(home: Home) -> InputError:
    return InputError(
        f"{home.database} is damaged. Restore it from a backup, or move it away and run your "
        "specs again, which records the work that the store still has."
    )


def _follow_move(home: Home) -> None:
    """MLflow keeps absolute artifact paths, which a moved or copied home would leave behind."""
    here = home.artifacts.as_uri()
    with closing(sqlite3.connect(home.database, timeout=60)) as database, database:
        moved = database.execute(
            "SELECT experiment_id, artifact_location "
            "FROM experiments JOIN experiment_tags USING (experiment_id) "
            "WHERE key = ? AND artifact_location != ?",
            (f"{TAG}format", here),
        ).fetchall()
        for experiment, before in moved:
            database.execute(
                "UPDATE model_versions SET source = replace(source, :before, :here), "
                "storage_location = replace(storage_location, :before, :here)",
                {"before": f"{before}/", "here": f"{here}/"},
            )
            database.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                (here, experiment),
            )
            database.execute(
                "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' "
                "WHERE experiment_id = ?",
                (here, experiment),
            )
