"""Each stage's output, kept under a hash of everything that decides it.

An entry is one `.npz` archive of arrays, plus `facts.json`. It is written atomically.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atlasbench.errors import WorkError
from atlasbench.files import atomically

STORE_FORMAT = 1


def digest(*parts: object) -> str:
    """Hash values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


@dataclass
class Entry:
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """Keys have the form `stage/hash`."""

    root: Path

    def has(self, key: str) -> bool:
        """False for a truncated entry too: an archive's index is at its end."""
        return zipfile.is_zipfile(self._path(key))

    def put(self, key: str, entry: Entry, *, compress: bool = True) -> None:
        compression = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        with (
            atomically(self._path(key)) as partial,
            zipfile.ZipFile(partial, "w", compression, compresslevel=1) as archive,
        ):
            archive.writestr("facts.json", json.dumps(entry.facts))
            for name, array in entry.arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def get(self, key: str, only: tuple[str, ...] | None = None) -> Entry:
        """Read an entry's facts, and all its arrays or `only` those named."""
        try:
            with zipfile.ZipFile(self._path(key)) as archive:
                stored = [n.removesuffix(".npy") for n in archive.namelist() if n != "facts.json"]
                arrays = {
                    name: np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)
                    for name in (stored if only is None else only)
                }
                return Entry(arrays, json.loads(archive.read("facts.json")))
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
            self.remove(key)
            raise WorkError(
                f"the store entry {key} was damaged and is removed. Run again to recompute it."
            ) from error

    def facts(self, key: str) -> dict[str, Any]:
        return self.get(key, only=()).facts

    def remove(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        stage, name = key.split("/")
        return self.root / f"v{STORE_FORMAT}" / stage / name[:2] / f"{name}.npz"
