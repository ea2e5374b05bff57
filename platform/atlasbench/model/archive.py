"""The exported file: a zip of `model.json`, the method's `state/`, and `arrays/` of the store."""

import json
import shutil
import zipfile
import zlib
from pathlib import Path

from pydantic import ValidationError

from atlasbench.errors import InputError, describe
from atlasbench.io.files import inside, writing
from atlasbench.io.limits import MOST_TABLE_BYTES
from atlasbench.model.description import MODEL_FORMAT, Description, ReferenceData
from atlasbench.store import Store

_DESCRIPTION, _STATE = "model.json", "state/"


def write_archive(path: Path, description: Description, state: Path, store: Store) -> None:
    """Nothing is compressed again, so no member can unpack to more than the file holds."""
    with writing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(_DESCRIPTION, description.model_dump_json(indent=1))
        for file in sorted(each for each in state.rglob("*") if each.is_file()):
            archive.write(file, _STATE + file.relative_to(state).as_posix())
        for key in (description.supplies or ReferenceData()).entries():
            archive.writestr(f"arrays/{key}.npz", store.packed(key))


def read_archive(path: Path, state: Path, store: Store) -> Description:
    """Unpack the state into a folder, and the arrays into a store."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {inside(state, member.filename): member for member in archive.infolist()}
            if sum(m.file_size for m in members.values()) > 20 * path.stat().st_size + 10**8:
                raise ValueError("it unpacks to many times its size")
            description = _description(archive, path)
            for member in members.values():
                if member.filename.startswith(_STATE) and not member.is_dir():
                    file = inside(state, member.filename.removeprefix(_STATE))
                    file.parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, file.open("wb") as copy:
                        shutil.copyfileobj(source, copy)
            for key in (description.supplies or ReferenceData()).entries():
                store.put_packed(key, archive.read(f"arrays/{key}.npz"))
    except (OSError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        cause = error.errors()[0] if isinstance(error, ValidationError) else describe(error)
        raise InputError(
            f"{path} is not an exported model, or is damaged ({cause!s:.200}). Export it again."
        ) from error
    return description


def _description(archive: zipfile.ZipFile, path: Path) -> Description:
    with archive.open(_DESCRIPTION) as file:
        content = json.loads(file.read(MOST_TABLE_BYTES))
    if not isinstance(content, dict) or not isinstance(content["format"], int):
        raise ValueError("it has no format version")
    if content["format"] > MODEL_FORMAT:
        raise InputError(
            f"{path} has format {content['format']}, from a newer atlasbench. Upgrade to use it."
        )
    return Description.model_validate(content)
