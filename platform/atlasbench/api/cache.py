"""Finds the home, and measures and prunes its store."""

from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.io.home import Home, PathLike
from atlasbench.store import Store
from atlasbench.store.leases import SECONDS_VALID, is_in_use
from atlasbench.store.pruning import prune, sizes


def find_home(home: PathLike | None = None) -> Path:
    """Return the folder of all state: `home`, else `$ATLASBENCH_HOME`, else `./atlasbench-home`.

    >>> (atlasbench.find_home() / "mlflow.db").is_file()
    True
    """
    return Home.find(home).root


def cache_info(*, storage: str | None = None, home: PathLike | None = None) -> pd.DataFrame:
    """Return the store's entries and megabytes for each stage.

    >>> atlasbench.cache_info()["stage"].tolist()
    ['check', 'predict', 'prepare', 'register', 'score', 'total']
    """
    return sizes(Store(storage or Home.find(home).store))


def prune_cache(
    *,
    everything: bool = False,
    older_than_days: float = 0,
    storage: str | None = None,
    home: PathLike | None = None,
) -> pd.DataFrame:
    """Remove prepared scans and registrations from the store, and return what was removed.

    With `everything`, models, searches, predictions and scores go too. The leaderboard stays.

    >>> atlasbench.prune_cache()["stage"].tolist()
    ['prepare', 'register', 'total']
    """
    state = Home.find(home)

    def refuse() -> None:
        raise InputError(f"a run is using {state.root}. Prune when it has ended.")

    with state.locked("run", refuse) if state.root.is_dir() else nullcontext():
        store = Store(storage or state.store)
        if is_in_use(store):
            raise InputError(
                f"a run is using the storage {store.storage}. Prune when it has "
                f"ended, or {SECONDS_VALID // 60} minutes after it was killed."
            )
        return prune(store, everything=everything, older_than_days=older_than_days)
