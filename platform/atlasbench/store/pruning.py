"""The store's size, and the removal of what can be recomputed."""

import re
import time

import pandas as pd

from atlasbench.store.entries import STORE_FORMAT, Store

# What costs hours to make again, or little to keep.
_KEPT = {"train", "checkpoint", "search", "predict", "score", "check"}
_ENTRY = re.compile(rf"v{STORE_FORMAT}/(\w+)/\w\w/[\w-]+\.npz(\.\w+\.partial)?")


def sizes(store: Store) -> pd.DataFrame:
    return _by_stage(_entries(store))


def prune(store: Store, *, everything: bool = False, older_than_days: float = 0) -> pd.DataFrame:
    """Return what was removed. No file other than a store entry is ever touched."""
    entries = _entries(store)
    old = entries["written"] <= time.time() - older_than_days * 86400
    removed = entries[old & (everything | ~entries["stage"].isin(_KEPT))]
    for name in removed["name"]:
        store.storage.remove(name)
    return _by_stage(removed)


def _entries(store: Store) -> pd.DataFrame:
    rows = [
        (name, "unfinished" if match[2] else match[1], size, written)
        for name, size, written in store.storage.list(f"v{STORE_FORMAT}")
        if (match := _ENTRY.fullmatch(name))
    ]
    return pd.DataFrame(rows, columns=["name", "stage", "size", "written"])


def _by_stage(entries: pd.DataFrame) -> pd.DataFrame:
    groups = [*entries.groupby("stage"), ("total", entries)]
    rows = [(stage, len(own), own["size"].sum() / 1e6) for stage, own in groups]
    return pd.DataFrame(rows, columns=["stage", "entries", "mb"])
