import numpy as np
import pytest

from atlasbench.errors import WorkError
from atlasbench.store import Entry, Store

KEY = "stage/abcdef"


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "store")
    store.put(KEY, Entry({"a": np.arange(5000)}, {"seconds": 2}))
    return store


def files(store):
    return [path for path in store.root.rglob("*") if path.is_file()]


def test_a_failed_write_leaves_the_old_entry_and_nothing_else(store):
    with pytest.raises(ValueError, match="pickle"):
        store.put(KEY, Entry({"a": np.array([object()])}))
    assert len(files(store)) == 1
    assert (store.get(KEY).arrays["a"][-1], store.facts(KEY, dict)) == (4999, {"seconds": 2})


def test_a_truncated_entry_counts_as_missing(store):
    (path,) = files(store)
    path.write_bytes(path.read_bytes()[:-30])
    assert not store.has(KEY)


def test_a_corrupted_entry_is_never_returned(store):
    (path,) = files(store)
    content = bytearray(path.read_bytes())
    content[2000] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(WorkError, match="damaged"):
        store.get(KEY)
    assert not store.has(KEY)
