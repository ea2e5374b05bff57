"""The one folder that holds all state."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from atlasbench.errors import InputError

HOME_FORMAT = 1

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Home:
    """The folder of the store, the MLflow database and the logs."""

    root: Path

    @classmethod
    def find(cls, given: PathLike | None = None) -> "Home":
        """`given`, else `ATLASBENCH_HOME`, else `./atlasbench-home`. Nothing is created."""
        root = Path(given or os.environ.get("ATLASBENCH_HOME") or "atlasbench-home")
        home = cls(root.expanduser().resolve())
        if home._marker.is_file() and home._marker.read_text().strip() > str(HOME_FORMAT):
            raise InputError(f"{home.root} was written by a newer atlasbench. Upgrade to open it.")
        return home

    def create(self) -> None:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            if not (self._marker.is_file() and self._marker.stat().st_size):
                self._make_private()
                self._marker.write_text(f"{HOME_FORMAT}\n")
            self.logs.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot write to the home {self.root} ({error.strerror}). Choose another "
                "with --home."
            ) from error

    def _make_private(self) -> None:
        """It will hold copies of scans. A folder with other files in it keeps its own mode."""
        folders = [self.store, self.artifacts, self.logs, self.aliases]
        for folder in folders if any(self.root.iterdir()) else [self.root]:
            folder.mkdir(exist_ok=True)
            # A shared folder that belongs to someone else cannot be changed.
            with suppress(PermissionError):
                folder.chmod(0o700)

    @contextmanager
    def locked(self, name: str, before_waiting: Callable[[], None] | None = None) -> Iterator[None]:
        """Hold a lock that the system releases however the process ends."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.root / f"{name}.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if before_waiting:
                before_waiting()
            lock.acquire(poll_interval=0.5)
        try:
            yield
        finally:
            lock.release()

    @property
    def _marker(self) -> Path:
        return self.root / "atlasbench-format"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def database(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def artifacts(self) -> Path:
        return self.root / "artifacts"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def searches(self) -> Path:
        return self.root / "searches"

    @property
    def specs(self) -> Path:
        return self.root / "specs"

    @property
    def aliases(self) -> Path:
        return self.root / "aliases"

    @property
    def datasets(self) -> Path:
        return self.root / "datasets"
