"""Talks to Ray's Jobs API."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from atlasbench.cluster.connect.embedded import environment
from atlasbench.errors import InputError, describe

_MARK = "atlasbench"


class RayJobs:
    """The jobs of one cluster. `address` is its dashboard's, such as `http://head:8265`."""

    def __init__(self, address: str | None) -> None:
        address = (
            address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS")
        )
        if not (address and address.startswith(("http://", "https://"))):
            raise InputError("give the URL of Ray's dashboard, as in --address http://HEAD:8265.")
        self.address = address.rstrip("/")
        # Ray prefers this variable to the address that it is given.
        self._settings = {"RAY_API_SERVER_ADDRESS": self.address}
        with self._asking():
            from ray.job_submission import JobSubmissionClient

            logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.WARNING)
            self._client = JobSubmissionClient(self.address)

    def submit(self, command: str, folder: Path, variables: Mapping[str, str], name: str) -> str:
        """Run `command` in a copy of `folder`, and return the job's id."""
        with self._asking():
            return self._client.submit_job(
                entrypoint=command,
                runtime_env={"working_dir": str(folder), "env_vars": dict(variables)},
                metadata={_MARK: name},
            )

    def list(self) -> list[dict[str, str]]:
        with self._asking():
            ours = [job for job in self._client.list_jobs() if _MARK in (job.metadata or {})]
        return [
            {
                "job": str(job.submission_id),
                "name": (job.metadata or {})[_MARK],
                "status": job.status.value.lower(),
                "submitted": _time(job.start_time),
                "ended": _time(job.end_time),
            }
            for job in sorted(ours, key=lambda job: job.start_time or 0)
        ]

    def logs(self, job: str) -> str:
        self._details(job)
        with self._asking():
            return self._client.get_job_logs(job)

    def follow(self, job: str, show: Callable[[str], object]) -> int:
        """Show the log as it grows, and return the job's exit code."""
        shown = 0
        while True:
            details, log = self._details(job), self.logs(job)
            show(log[shown:])
            shown = max(shown, len(log))
            if details.status.is_terminal():
                if details.driver_exit_code is None:
                    show(f"{details.message}\n")
                return details.driver_exit_code if details.driver_exit_code in (0, 2) else 1
            time.sleep(2)

    def stop(self, job: str) -> bool:
        """False if it had already ended."""
        self._details(job)
        with self._asking():
            return self._client.stop_job(job)

    def _details(self, job: str) -> Any:
        with self._asking():
            try:
                return self._client.get_job_info(job)
            except RuntimeError as error:
                if "status code 404" not in str(error):
                    raise
        raise InputError(f"{self.address} has no job '{job}'. `atlasbench jobs list` shows them.")

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            with environment(self._settings):
                yield
        except Exception as error:
            from ray.exceptions import AuthenticationError

            if isinstance(error, AuthenticationError):
                raise InputError(
                    f"{self.address} needs its auth token. Set RAY_AUTH_TOKEN to it, or "
                    "RAY_AUTH_TOKEN_PATH to its file. If it has none, set RAY_AUTH_MODE=disabled."
                ) from error
            raise InputError(
                f"no answer from Ray's Jobs API at {self.address}: {describe(error)}"
            ) from error


def _time(milliseconds: int | None) -> str:
    if not milliseconds:
        return ""
    return f"{datetime.fromtimestamp(milliseconds / 1000, UTC).astimezone():%Y-%m-%d %H:%M}"
