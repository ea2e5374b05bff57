"""Looks at a benchmark before it runs."""

from collections.abc import Mapping, Sequence

import pandas as pd

from atlasbench.benchmark.dry_run import list_work
from atlasbench.io.home import PathLike
from atlasbench.runner import check_benchmark


def dry_run(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    address: str | None = None,
) -> pd.DataFrame:
    """List the jobs that `run` would do and the disk they need: a row for each method and stage.

    With the `address` of a cluster, the first row counts the scans to copy to its storage.

    >>> work = atlasbench.dry_run("spec.yaml", methods=["lwv"])
    >>> work.query("to_do > 0")["stage"].tolist()
    ['predict', 'score', '']
    """
    benchmark = check_benchmark(spec, data, methods, overrides, home, address)
    benchmark.tell_choices()
    return list_work(benchmark.plan, benchmark.store, on_a_cluster=bool(address))
