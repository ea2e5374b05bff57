"""Puts a home's results of the suite `standard` into the shipped files of reference scores.

A method's new row replaces its old one and the others stay, so the suite can be run in parts.
It prints the methods that each dataset still lacks. Usage: update_reference.py HOME
"""

import sys
from pathlib import Path

from atlasbench.benchmark.planning import with_all_methods
from atlasbench.io.home import Home
from atlasbench.spec.loading import load_specs
from atlasbench.tracking.read.boards import opened_boards
from atlasbench.tracking.sharing.runs import shared_runs
from atlasbench.tracking.sharing.score_files import SharedRun, read_scores, write_scores

FOLDER = Path(__file__).with_name("reference")
# Further digits only enlarge the files. Dice keeps them, so that an equal result is a tie.
DECIMALS = {"nsd": 5, "calibration_error": 5, "asd_mm": 4, "hd95_mm": 3}
DECIMALS |= {"truth_mm3": 3, "predicted_mm3": 3}


def as_shipped(run: SharedRun) -> SharedRun:
    columns = {
        name: [value and round(value, decimals) for value in getattr(run.scores, name)]
        for name, decimals in DECIMALS.items()
    }
    # A worker's peak includes what other methods have loaded.
    costs = {name: cost for name, cost in run.costs.items() if name != "peak_memory_mb"}
    return run.model_copy(update={"scores": run.scores.model_copy(update=columns), "costs": costs})


def update(home: Home) -> None:
    for spec in map(with_all_methods, load_specs("standard")):
        name = spec.dataset.name
        path, wanted = FOLDER / f"{name}.json.gz", {e.name for e in spec.methods if not e.skip}
        with opened_boards(home, name, None) as boards:
            new = [as_shipped(run) for run in shared_runs(boards) if run.label in wanted]
        old = read_scores(path) if path.is_file() else []
        if len(ids := {run.board for run in old + new}) > 1:
            sys.exit(f"{name} has the boards {sorted(ids)}. To change its board, remove {path}.")
        runs = {run.label: run for run in old + new}
        if any(run not in old for run in new):
            write_scores(path, [runs[label] for label in sorted(runs)])
        print(f"{name}: {len(runs)} rows; to run: {','.join(sorted(wanted - runs.keys())) or '-'}")


if __name__ == "__main__":
    update(Home.find(sys.argv[1]))
