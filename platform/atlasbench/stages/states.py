"""What a method has learnt: the folder that it saves, as a store entry and back."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from atlasbench.errors import InputError, describe
from atlasbench.plugins.calling import owner_of_state
from atlasbench.plugins.pickles import HOW_TO_TRUST, PickleRefusedError, refusing_pickles
from atlasbench.store import Entry, Store, digest
from atlasbench.store.facts import ModelFacts
from atlasbench_registry import Method


@dataclass(frozen=True)
class State:
    """The store key of what a method learnt, and a hash of it: training again may change it.

    Unless it is `trusted`, loading it may unpickle nothing.
    """

    key: str
    digest: str
    trusted: bool = True


def pack_state(method: Method) -> Entry:
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as name:
        owner_of_state(method).save(Path(name))
        return pack_folder(Path(name))


def pack_folder(folder: Path) -> Entry:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    contents = {str(index): np.fromfile(path, np.uint8) for index, path in enumerate(files)}
    names = [path.relative_to(folder).as_posix() for path in files]
    hashes = [hashlib.sha256(content.data).hexdigest() for content in contents.values()]
    return Entry(contents, ModelFacts(files=names, digest=digest(names, hashes)))


def unpack_state(store: Store, state: State, folder: Path) -> None:
    entry = store.get(state.key)
    for index, name in enumerate(entry.facts["files"]):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        entry.arrays[str(index)].tofile(folder / name)


def load_state(method: Method, store: Store, state: State) -> None:
    with tempfile.TemporaryDirectory(prefix="atlasbench-model-") as name:
        unpack_state(store, state, Path(name))
        with nullcontext() if state.trusted else refusing_pickles():
            owner_of_state(method).load(Path(name))


@contextmanager
def reading_state(method: str, *, trust: bool) -> Iterator[None]:
    """Around a method's own reading of a saved state, whose failure is then bad input."""
    try:
        with nullcontext() if trust else refusing_pickles():
            yield
    except PickleRefusedError as error:
        raise InputError(
            f"the state of '{method}' is a pickle (of {error}), which could run any code. "
            f"If you trust whoever made the file, {HOW_TO_TRUST}."
        ) from None
    except Exception as error:
        raise InputError(f"'{method}' cannot load its state: {describe(error)}") from error
