"""What the speed benchmarks share. Import it first: it fixes every library's threads."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

THREADS = int(os.environ.get("BENCHMARK_THREADS", "1"))
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"):
    os.environ[_name] = str(THREADS)

Result = TypeVar("Result")


def arguments(
    description: str | None, *modes: str, data: bool = True, **counts: int
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if modes:
        parser.add_argument("mode", choices=modes)
    if data:
        parser.add_argument("data", type=Path, help="holds the datasets' folders")
    for name, default in counts.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    return parser.parse_args()


def timed(work: Callable[..., Result], *given: Any, **named: Any) -> tuple[Result, float]:
    start = time.perf_counter()
    result = work(*given, **named)
    return result, time.perf_counter() - start


def show(rows: list[dict[str, Any]]) -> None:
    import pandas as pd

    from atlasbench.io.versions import cpu_name
    from atlasbench_dashboards.formats import as_markdown

    print(f"{cpu_name()}, {THREADS} thread(s)\n\n{as_markdown(pd.DataFrame(rows))}", flush=True)
