"""A method's saved folder as a store entry, and back."""

import hashlib
import tempfile
from pathlib import Path

import numpy as np

from atlasbench.store import Entry, digest
from atlasbench.store.facts import ModelFacts
from atlasbench_registry import Method


def pack_model(method: Method) -> Entry:
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as name:
        method.save(Path(name))
        return pack_folder(Path(name))


def pack_folder(folder: Path) -> Entry:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    contents = {str(index): np.fromfile(path, np.uint8) for index, path in enumerate(files)}
    names = [path.relative_to(folder).as_posix() for path in files]
    hashes = [hashlib.sha256(content.data).hexdigest() for content in contents.values()]
    return Entry(contents, ModelFacts(files=names, digest=digest(names, hashes)))


def unpack_model(model: Entry, folder: Path) -> None:
    for index, name in enumerate(model.facts["files"]):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        model.arrays[str(index)].tofile(folder / name)


def load_model(method: Method, model: Entry) -> None:
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as name:
        unpack_model(model, Path(name))
        method.load(Path(name))
