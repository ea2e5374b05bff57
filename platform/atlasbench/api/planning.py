"""Looks at a benchmark before it runs."""

from collections.abc import Mapping, Sequence

import pandas as pd

from atlasbench.benchmark.dry_run import list_work
from atlasbench.io.home import PathLike
from atlasbench.runner import check_benchmark
from atlasbench.tracking.read.boards import Choice


def dry_run(
    spec: PathLike,
    *,
    data: PathLike | None = None,
    methods: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
    address: str | None = None,
    dataset: Choice = None,
) -> pd.DataFrame:
    """List the jobs that `run` would do and the disk they need: a row for each method and stage.

    With the `address` of a cluster, the first row counts the scans to copy to its storage. With
    several datasets, a first column names them.

    >>> work = atlasbench.dry_run("spec.yaml", methods=["lwv"])
    >>> work.query("to_do > 0")["stage"].tolist()
    ['predict', 'score', '']
    """
    benchmark = check_benchmark(spec, data, methods, overrides, home, address, dataset)
    tables = {}
    for plan in benchmark.plans:
        benchmark.tell_choices(plan)
        tables[plan.place] = list_work(plan, benchmark.store, on_a_cluster=bool(address))
    if "" in tables:
        return tables[""]
    return pd.concat(tables, names=["dataset"]).reset_index("dataset").reset_index(drop=True)
