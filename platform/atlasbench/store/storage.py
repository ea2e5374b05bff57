"""Files under a mounted path or an S3 URI, through pyarrow's filesystems."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, Self, TypeVar, cast

from pyarrow import fs

from atlasbench.errors import InputError, StorageError
from atlasbench.store.patience import patiently

Answer = TypeVar("Answer")


def is_uri(location: object) -> bool:
    return "://" in str(location)


@dataclass(frozen=True)
class Storage:
    """A folder on a disk or in a bucket.

    Names are relative to `location`. A missing file raises `FileNotFoundError`.
    """

    location: str

    def __str__(self) -> str:
        """The location without the credentials that a URI may hold."""
        return re.sub(r"://.*@", "://", self.location.partition("?")[0])

    def assume_reachable(self) -> None:
        """On a worker, whose driver has reached it: silence is then an outage to wait out."""
        _REACHED.add(self)

    def write(self, name: str, content: memoryview | bytes) -> None:
        """Readers see all of the content or none: S3 promises it, and a rename gives it."""

        def write(files: Any, path: str) -> None:
            with files.open_output_stream(path, compression=None) as stream:
                stream.write(content)

        def write_and_rename(files: Any, path: str) -> None:
            partial = f"{path}.{uuid.uuid4().hex[:12]}.partial"
            files.create_dir(path.rpartition("/")[0])
            try:
                write(files, partial)
                files.move(partial, path)
            finally:
                Path(partial).unlink(missing_ok=True)

        self._do("write to", name, write if is_uri(self.location) else write_and_rename)

    def read(self, name: str, use: Callable[[IO[bytes]], Answer]) -> Answer:
        """What `use` makes of the open file. After a fault that passes, it is called again."""

        def read(files: Any, path: str) -> Answer:
            with files.open_input_file(path) as file, _Watched(file) as watched:
                return use(cast(IO[bytes], watched))

        return self._do("read", name, read)

    def remove(self, name: str) -> None:
        def remove(files: Any, path: str) -> None:
            with suppress(FileNotFoundError):
                files.delete_file(path)

        self._do("remove from", name, remove)

    def list(self, folder: str) -> Iterator[tuple[str, int, float]]:
        """The name, size and time of writing of every file below `folder`."""

        def below(files: Any, path: str) -> Any:
            return files.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))

        for file in self._do("list", folder, below):
            if file.is_file:
                name = file.path.removeprefix(f"{_filesystem(self)[1]}/")
                yield name, file.size, file.mtime.timestamp()

    def _do(self, verb: str, name: str, action: Callable[[Any, str], Answer]) -> Answer:
        def attempt() -> Answer:
            files, root = _filesystem(self)
            return action(files, f"{root}/{name}")

        try:
            answer = patiently(attempt, is_known=self in _REACHED)
        except OSError as error:
            if verb == "read" and isinstance(error, FileNotFoundError):
                raise
            cause = os.strerror(error.errno) if error.errno else error
            raise StorageError(
                f"cannot {verb} the storage {self}: {cause}. Fix that and run again; "
                "finished work is kept."
            ) from error
        _REACHED.add(self)
        return answer


_REACHED: set[Storage] = set()


class _Watched:
    """A file whose failed read is raised at its close: `zipfile` would report a damaged archive."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._failure: OSError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._failure:
            raise self._failure

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def read(self, size: int | None = None) -> bytes:
        try:
            content: bytes = self._file.read(None if size == -1 else size)
        except OSError as error:
            self._failure = error
            raise
        return content


@cache
def _filesystem(storage: Storage) -> tuple[Any, str]:
    if not is_uri(storage.location):
        return fs.LocalFileSystem(), Path(storage.location).absolute().as_posix()
    # Or else the AWS library asks the cloud's metadata address for a region and credentials.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    location = storage.location
    if location.startswith("s3://") and "allow_delayed_open" not in location:
        # A small file is then one request, and not the three of a multipart upload.
        location += ("&" if "?" in location else "?") + "allow_delayed_open=true"
    try:
        files, root = fs.FileSystem.from_uri(location)
    except ValueError:
        raise InputError(
            f"the storage {storage} is neither a path nor a URI such as s3://bucket/folder."
        ) from None
    return files, root.rstrip("/")
