"""Times whole commands, from files to results.

`run` is `atlasbench run` of `jlf` on one core, in a new home. `predict` segments one brain from 15
atlases on two cores. The kernels are compiled beforehand, on one test case.
"""

import harness

import io
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml

from atlasbench.data.loading import load_dataset
from atlasbench.data.splits import make_folds
from atlasbench.io.home import Home
from atlasbench.spec.loading import load_spec

# Each dataset's shipped spec and number of atlases.
DATASETS = {
    "miccai2012": ("miccai2012", 12),
    "mindboggle-oasis20": ("mindboggle-oasis20", 10),
    "Task04_Hippocampus": ("msd-hippocampus", 20),
}


def command(cores: int, *arguments: object) -> tuple[str, float, float]:
    """A command's output, its seconds, and its own process's CPU seconds."""
    variables = os.environ | {"OMP_NUM_THREADS": str(cores)}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    out, seconds = harness.timed(
        subprocess.check_output,
        [sys.executable, "-m", "atlasbench", *map(str, arguments)],
        env=variables,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
    )
    return out, seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def write_spec(folder: Path, data: Path, atlases: int, targets: int) -> tuple[Path, Path]:
    """A spec of the shipped split's first test cases. Also one's image."""
    spec = load_spec(DATASETS[data.name][0], data)
    dataset = load_dataset(spec, Home(folder / "checks"))
    scans = dataset.scans
    subjects = {case: scan.subject for case, scan in scans.items()}
    given = {case: scan.part for case, scan in scans.items() if scan.part}
    fold = make_folds(subjects, given, spec.split, dataset.folds)[0]
    tested = {subjects[case] for case in fold.test[:targets]}
    pool = [case for case in (*fold.train, *fold.validation) if subjects[case] not in tested]
    parts = dict.fromkeys(pool[:atlases], "atlas") | dict.fromkeys(fold.test[:targets], "test")
    rows = [(c, subjects[c], scans[c].image.path, scans[c].label.path, p) for c, p in parts.items()]
    manifest = pd.DataFrame(rows, columns=["id", "subject", "image", "label", "split"])
    manifest.to_csv(folder / "manifest.csv", index=False)
    document = {"dataset": {"path": "manifest.csv", "labels": list(dataset.labels)}}
    (folder / "spec.yaml").write_text(yaml.safe_dump(document | {"methods": ["jlf"]}))
    return folder / "spec.yaml", scans[fold.test[0]].image.path


def whole_runs(scratch: Path, data: Path, brains: int, crops: int) -> None:
    rows = []
    for name, (_, atlases) in DATASETS.items():
        spec, _ = write_spec(scratch, data / name, 2, 1)
        small = "--set", "prepare.spacing=4" if name != "Task04_Hippocampus" else "seed=0"
        command(2, "run", spec, *small, "--home", scratch / "warm")
        targets, home = crops if name == "Task04_Hippocampus" else brains, scratch / name
        spec, _ = write_spec(scratch, data / name, atlases, targets)
        _, seconds, _ = command(1, "run", spec, "--home", home)
        out, *_ = command(1, "leaderboard", "--format", "csv", "--home", home)
        (board,) = pd.read_csv(io.StringIO(out)).itertuples()
        pairs = pd.read_csv(next(home.glob("artifacts/*/artifacts/registrations.csv")))
        rows.append(
            {"dataset": name, "scans": targets, "seconds": seconds}
            | {"in jobs": board.seconds, "Dice": board.dice}
            | {"most folded %": 100 * pairs["folding"].max(), "peak MB": board.peak_memory_mb}
        )
        print(rows[-1], file=sys.stderr)
    harness.show(rows)


def predictions(scratch: Path, data: Path) -> None:
    spec, scan = write_spec(scratch, data / "miccai2012", 15, 1)
    home, model = ("--home", scratch / "home"), scratch / "jlf.atlasbench"
    command(2, "run", spec, *home)
    command(2, "export", "jlf", "-o", model, *home)
    _, seconds, cpu = command(2, "predict", model, scan, "-o", scratch / "segmented")
    harness.show([{"s": seconds, "cores in use": cpu / seconds}])


if __name__ == "__main__":
    given = harness.arguments(__doc__, "run", "predict", brains=5, crops=52)
    with tempfile.TemporaryDirectory(prefix="atlasbench-commands-") as name:
        if given.mode == "run":
            whole_runs(Path(name), given.data.absolute(), given.brains, given.crops)
        else:
            predictions(Path(name), given.data.absolute())
