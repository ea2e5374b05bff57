"""The store on an S3 server that is slow, busy or away."""

import itertools
import time

import numpy as np
import pytest

import services
from atlasbench.errors import StorageError
from atlasbench.store import Entry, Store, patience

LARGE = Entry({"a": np.random.default_rng(0).random(10**5)}, {"seconds": 2})


@pytest.fixture(scope="module")
def _server():
    with pytest.MonkeyPatch.context() as patch, services.busy_s3() as server:
        # Each refusal then reaches our code, which takes less time than the AWS library's retries.
        for name, value in (services.AWS | {"AWS_MAX_ATTEMPTS": "1"}).items():
            patch.setenv(name, value)
        yield server


@pytest.fixture
def server(_server):
    _server.delays, _server.is_busy, _server.refused = (0, 0), lambda *_: False, 0
    _server.requests.clear()
    return _server


@pytest.mark.parametrize("first_refused", range(6))
def test_slow_down_at_any_request_loses_and_damages_nothing(server, first_refused):
    store, key, count = Store(server.storage), f"stage/busy{first_refused}", itertools.count()
    server.is_busy = lambda *_: next(count) in (first_refused, first_refused + 1)
    store.put(key, LARGE)
    assert store.has(key)
    assert store.facts(key, dict) == LARGE.facts
    assert np.array_equal(store.get(key).arrays["a"], LARGE.arrays["a"])
    assert server.refused == 2


def test_a_store_that_stays_busy_is_an_error_of_the_storage_and_keeps_the_entry(
    server, monkeypatch
):
    store = Store(server.storage)
    store.put("stage/kept", LARGE)
    monkeypatch.setattr(patience, "SECONDS_OF_PATIENCE", 0)
    server.is_busy = lambda method, _: method == "GET"
    with pytest.raises(StorageError, match="cannot read the storage"):
        store.facts("stage/kept", dict)
    server.is_busy = lambda *_: False
    assert store.facts("stage/kept", dict) == LARGE.facts


@pytest.mark.parametrize("sizes", [(10, 3000), (3000, 10)])
def test_an_entry_that_is_written_anew_while_it_is_read_is_not_damaged(server, sizes):
    store, (old, new) = Store(server.storage), (Entry(facts={"n": [*range(n)]}) for n in sizes)
    store.put("stage/anew", old)
    pending = [new]

    def write_before_the_first_get(method, _):
        if method == "GET" and pending:
            store.put("stage/anew", pending.pop())

    server.is_busy = write_before_the_first_get
    assert store.facts("stage/anew", dict) == new.facts


def test_writing_or_finding_a_small_entry_is_one_request(server):
    store = Store(server.storage)
    store.put("stage/small", Entry())
    assert store.has("stage/small")
    assert [method for method, _ in server.requests] == ["PUT", "HEAD"]


def test_a_wrong_address_is_not_waited_for(server, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    nowhere = server.storage.replace(str(server.server_port), str(services.free_port()))
    with pytest.raises(StorageError, match="cannot write"):
        Store(nowhere).require_writable()
