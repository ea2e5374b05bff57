"""Files under a mounted path or an S3 URI, through pyarrow's filesystems."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

from pyarrow import fs

from atlasbench.errors import InputError, StorageError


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

    def write(self, name: str, content: memoryview | bytes) -> None:
        """Readers see all of the content or none: S3 promises it, and a rename gives it."""
        with self._reaching("write to") as (files, root):
            path = f"{root}/{name}"
            if not isinstance(files, fs.LocalFileSystem):
                with files.open_output_stream(path, compression=None) as stream:
                    stream.write(content)
                return
            partial = f"{path}.{uuid.uuid4().hex[:12]}.partial"
            files.create_dir(path.rpartition("/")[0])
            try:
                with files.open_output_stream(partial, compression=None) as stream:
                    stream.write(content)
                files.move(partial, path)
            finally:
                Path(partial).unlink(missing_ok=True)

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with (
            self._reaching("read", missing_ok=True) as (files, root),
            files.open_input_file(f"{root}/{name}") as file,
        ):
            yield file

    def remove(self, name: str) -> None:
        with self._reaching("remove from") as (files, root), suppress(FileNotFoundError):
            files.delete_file(f"{root}/{name}")

    def list(self, folder: str) -> Iterator[tuple[str, int, float]]:
        """The name, size and time of writing of every file below `folder`."""
        with self._reaching("list") as (files, root):
            below = fs.FileSelector(f"{root}/{folder}", allow_not_found=True, recursive=True)
            found = files.get_file_info(below)
        for file in found:
            if file.is_file:
                yield file.path.removeprefix(f"{root}/"), file.size, file.mtime.timestamp()

    @contextmanager
    def _reaching(self, verb: str, *, missing_ok: bool = False) -> Iterator[tuple[Any, str]]:
        try:
            yield _filesystem(self)
        except OSError as error:
            if missing_ok and isinstance(error, FileNotFoundError):
                raise
            cause = os.strerror(error.errno) if error.errno else error
            raise StorageError(
                f"cannot {verb} the storage {self}: {cause}. Mend that and run again; "
                "finished work is kept."
            ) from error


@cache
def _filesystem(storage: Storage) -> tuple[Any, str]:
    if not is_uri(storage.location):
        return fs.LocalFileSystem(), Path(storage.location).absolute().as_posix()
    # Or else the AWS library asks the cloud's metadata address for a region and credentials.
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    try:
        files, root = fs.FileSystem.from_uri(storage.location)
    except ValueError:
        raise InputError(
            f"the storage {storage} is neither a path nor a URI such as s3://bucket/folder."
        ) from None
    return files, root.rstrip("/")
