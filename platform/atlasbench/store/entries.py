"""Each stage's output, kept under a hash of everything that decides it.

An entry is one `.npz` archive of arrays, plus `facts.json`. It is written atomically.
"""

import copy
import hashlib
import io
import json
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, ClassVar, TypeVar, cast

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray
from tenacity import retry, retry_if_exception_type, stop_after_attempt

from atlasbench.errors import WorkError
from atlasbench.store.storage import Storage, is_uri

STORE_FORMAT = 1

# On S3 each read is a request, so a small entry is fetched whole, and many are asked for at once.
_FETCHED_WHOLE = 2**18
_REQUESTS_AT_ONCE = 16
_NOT_INFLATED = cast(type[Exception], isal_zlib.error)
_DAMAGE = (zipfile.BadZipFile, zlib.error, _NOT_INFLATED, EOFError, ValueError)

Answer = TypeVar("Answer")
Facts = TypeVar("Facts", bound=Mapping[str, object])


def digest(*parts: object) -> str:
    """Hash values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass
class Entry:
    """One stored result: arrays, and facts of a kind that `store.facts` defines."""

    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """Entries under keys of the form `stage/hash`, at a path or a URI."""

    root: Path | str
    is_in_memory: ClassVar[bool] = False

    @property
    def storage(self) -> Storage:
        return Storage(str(self.root))

    def has(self, key: str) -> bool:
        """False for a truncated entry too, which only a disk can hold: its index is at its end."""
        try:
            return self.storage.read(
                _name(key), lambda f: is_uri(self.root) or zipfile.is_zipfile(f)
            )
        except FileNotFoundError:
            return False

    def missing(self, keys: Iterable[str]) -> list[str]:
        return [key for key, found in self._for_each(self.has, keys).items() if not found]

    def put(self, key: str, entry: Entry, *, compress: bool = True) -> None:
        content, compression = (
            io.BytesIO(),
            zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED,
        )
        with zipfile.ZipFile(content, "w", compression, compresslevel=1) as archive:
            archive.writestr("facts.json", json.dumps(entry.facts))
            for name, array in entry.arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        self.put_packed(key, content.getbuffer())

    def packed(self, key: str) -> bytes:
        """An entry as it is stored, to copy it."""
        return self.storage.read(_name(key), lambda file: file.read())

    def put_packed(self, key: str, content: bytes | memoryview) -> None:
        self.storage.write(_name(key), content)

    def get(self, key: str, only: tuple[str, ...] | None = None) -> Entry:
        """Read an entry's facts, and all its arrays or `only` those named."""
        try:
            return self._read(key, only)
        except _DAMAGE:
            self.remove(key)
            raise WorkError(
                f"the store entry {key} was damaged and is removed. Run again to recompute it."
            ) from None

    def facts(self, key: str, kind: type[Facts]) -> Facts:
        return cast(Facts, self.get(key, only=()).facts)

    def facts_if_stored(self, key: str, kind: type[Facts]) -> Facts | None:
        try:
            return self.facts(key, kind) if self.has(key) else None
        except FileNotFoundError:
            return None

    def facts_of(self, keys: Iterable[str], kind: type[Facts]) -> dict[str, Facts]:
        return self._for_each(lambda key: self.facts(key, kind), keys)

    def require_writable(self) -> None:
        """A folder that this creates is private to its owner, as the home is."""
        if not is_uri(self.root):
            with suppress(OSError):
                Path(self.root).mkdir(0o700, parents=True)
        key = f"progress/{uuid.uuid4().hex}"
        self.put(key, Entry())
        self.remove(key)

    def remove(self, key: str) -> None:
        self.storage.remove(_name(key))

    # On S3, an entry that is written anew between two requests for it only looks damaged.
    @retry(retry=retry_if_exception_type(_DAMAGE), stop=stop_after_attempt(5), reraise=True)
    def _read(self, key: str, only: tuple[str, ...] | None) -> Entry:
        return self.storage.read(_name(key), lambda file: _unpacked(file, only))

    def _for_each(self, ask: Callable[[str], Answer], keys: Iterable[str]) -> dict[str, Answer]:
        distinct = list(dict.fromkeys(keys))
        if not is_uri(self.root):
            return {key: ask(key) for key in distinct}
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return dict(zip(distinct, pool.map(ask, distinct), strict=True))


def _name(key: str) -> str:
    stage, name = key.split("/")
    return f"v{STORE_FORMAT}/{stage}/{name[:2]}/{name}.npz"


def _unpacked(file: IO[bytes], only: tuple[str, ...] | None) -> Entry:
    whole = only is None or file.seek(0, io.SEEK_END) < _FETCHED_WHOLE
    file.seek(0)
    archive = zipfile.ZipFile(io.BytesIO(file.read()) if whole else file)
    stored = [name.removesuffix(".npy") for name in archive.namelist() if name != "facts.json"]
    arrays = {
        name: np.lib.format.read_array(_member(archive, f"{name}.npy"), allow_pickle=False)
        for name in (stored if only is None else only)
    }
    return Entry(arrays, json.loads(archive.read("facts.json")))


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """ISA-L inflates faster than `zipfile`'s zlib."""
    if (info := archive.getinfo(name)).compress_type != zipfile.ZIP_DEFLATED:
        return archive.open(info)
    as_it_lies = copy.copy(info)
    as_it_lies.compress_type, as_it_lies.file_size = zipfile.ZIP_STORED, info.compress_size
    del as_it_lies.CRC
    content = isal_zlib.decompressobj(-15).decompress(archive.read(as_it_lies), info.file_size + 1)
    if isal_zlib.crc32(content) != info.CRC:
        raise zipfile.BadZipFile(f"{name} has a wrong checksum")
    return io.BytesIO(content)
