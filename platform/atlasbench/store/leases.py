"""Marks a store as in use, so that no other home or machine prunes it meanwhile."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from atlasbench.errors import StorageError
from atlasbench.store.entries import Store

_FOLDER = "in-use"
_SECONDS_BETWEEN_RENEWALS = 30
# A killed run cannot remove its mark. This also allows for clocks that differ a little.
SECONDS_VALID = 300


@contextmanager
def in_use(store: Store) -> Iterator[None]:
    name, ended = f"{_FOLDER}/{uuid.uuid4().hex}", threading.Event()

    def renew() -> None:
        while not ended.wait(_SECONDS_BETWEEN_RENEWALS):
            with suppress(StorageError):
                store.storage.write(name, b"")

    store.storage.write(name, b"")
    (thread := threading.Thread(target=renew, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join(1)
        with suppress(StorageError):
            store.storage.remove(name)


def is_in_use(store: Store) -> bool:
    return any(time.time() - written < SECONDS_VALID for *_, written in store.storage.list(_FOLDER))
