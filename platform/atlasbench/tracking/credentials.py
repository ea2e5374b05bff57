"""What a submitted job needs to reach the submitter's MLflow server."""

import os
import shutil
from pathlib import Path

from atlasbench.errors import InputError

_VALUES = (
    "MLFLOW_TRACKING_URI",
    "MLFLOW_TRACKING_USERNAME",
    "MLFLOW_TRACKING_PASSWORD",
    "MLFLOW_TRACKING_TOKEN",
    "MLFLOW_TRACKING_AUTH",
    "MLFLOW_TRACKING_AWS_SIGV4",
    "MLFLOW_TRACKING_INSECURE_TLS",
    "MLFLOW_WORKSPACE",
    "MLFLOW_S3_ENDPOINT_URL",
    "MLFLOW_S3_IGNORE_TLS",
    "MLFLOW_S3_UPLOAD_EXTRA_ARGS",
)
_FILES = ("MLFLOW_TRACKING_SERVER_CERT_PATH", "MLFLOW_TRACKING_CLIENT_CERT_PATH")


def server_variables(job_folder: Path) -> dict[str, str]:
    """Certificates are copied into the job's folder, in which it runs."""
    from mlflow.utils.credentials import read_mlflow_creds

    variables = {name: os.environ[name] for name in _VALUES if os.environ.get(name)}
    # MLflow also reads these two from ~/.mlflow/credentials.
    login = read_mlflow_creds()
    if login.username and login.password:
        variables["MLFLOW_TRACKING_USERNAME"] = login.username
        variables["MLFLOW_TRACKING_PASSWORD"] = login.password
    for name in filter(os.environ.get, _FILES):
        variables[name] = f"{name.lower()}.pem"
        try:
            shutil.copyfile(os.environ[name], job_folder / variables[name])
        except OSError as error:
            raise InputError(f"{name} must name a file to send: {error}") from error
    return variables
