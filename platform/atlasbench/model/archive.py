"""The exported file: a zip of `model.json`, the method's `state/`, and `arrays/` of the store."""

import shutil
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from atlasbench.errors import InputError, describe
from atlasbench.io.files import inside, writing
from atlasbench.io.limits import MOST_TABLE_BYTES
from atlasbench.model.description import DESCRIPTION, STATE, Description
from atlasbench.store import Store

_STATE = f"{STATE}/"


def write_archive(path: Path, folder: Path, store: Store, entries: Iterable[str]) -> None:
    """Nothing is compressed again, so no member can unpack to more than the file holds."""
    with writing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for file in sorted(each for each in folder.rglob("*") if each.is_file()):
            archive.write(file, file.relative_to(folder).as_posix())
        for key in entries:
            archive.writestr(f"arrays/{key}.npz", store.packed(key))


def read_archive(path: Path, state: Path, store: Store) -> Description:
    """Unpack the state into a folder, and the arrays into a store."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {inside(state, member.filename): member for member in archive.infolist()}
            _require_modest_size(archive, path.stat().st_size)
            with archive.open(DESCRIPTION) as text:
                description = Description.read(text.read(MOST_TABLE_BYTES), path)
            for member in members.values():
                if member.filename.startswith(_STATE) and not member.is_dir():
                    file = inside(state, member.filename.removeprefix(_STATE))
                    file.parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, file.open("wb") as copy:
                        shutil.copyfileobj(source, copy)
            for key in description.entries():
                store.put_packed(key, archive.read(f"arrays/{key}.npz"))
    except (OSError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        cause = error.errors()[0] if isinstance(error, ValidationError) else describe(error)
        raise InputError(
            f"{path} is not an exported model, or is damaged ({cause!s:.200}). Export it again."
        ) from error
    return description


def _require_modest_size(archive: zipfile.ZipFile, size: int) -> None:
    """Arrays and weights are archives too, and are unpacked into memory."""
    outer = sum(member.file_size for member in archive.infolist())
    if outer > 20 * size + 10**8 or _inner_bytes(archive) > 100 * size + 2 * 10**8:
        raise ValueError("it unpacks to many times its size")


def _inner_bytes(archive: zipfile.ZipFile) -> int:
    total = 0
    for member in archive.infolist():
        with archive.open(member) as file, suppress(zipfile.BadZipFile):
            total += sum(inner.file_size for inner in zipfile.ZipFile(file).infolist())
    return total
