"""Times whole commands, from files to results, beside version 0.1.0 from the git history.

`run` is `atlasbench run` of `jlf` on one core, in a new home. `predict` segments one brain from 15
atlases on two cores. Both versions first compile their kernels on one test case.
"""

import harness

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd
import yaml

from atlasbench.data.loading import load_dataset
from atlasbench.data.splits import make_folds
from atlasbench.io.home import Home
from atlasbench.spec.loading import load_spec

RELEASE = "0df5581"
CHECKOUT = Path(__file__).parents[2]
# Each dataset's shipped spec and number of atlases.
DATASETS = {
    "miccai2012": ("miccai2012", 12),
    "mindboggle-oasis20": ("mindboggle-oasis20", 10),
    "Task04_Hippocampus": ("msd-hippocampus", 20),
}


def versions(scratch: Path) -> dict[str, Path]:
    tar = subprocess.check_output(["git", "-C", CHECKOUT, "archive", RELEASE])
    with tarfile.open(fileobj=io.BytesIO(tar)) as archive:
        archive.extractall(scratch / "release", filter="data")
    return {"0.1.0": scratch / "release", "now": CHECKOUT}


def command(root: Path, cores: int, *arguments: object) -> tuple[str, float, float]:
    """The output of one version's command, its seconds, and its own process's CPU seconds."""
    folders = (str(root / name) for name in ("platform", "registry", "methods", "dashboards"))
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "OMP_NUM_THREADS": str(cores)}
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
    """A spec that both versions read, of the shipped split's first test cases. Also one's image."""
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
    roots, rows = versions(scratch), []
    for name, (_, atlases) in DATASETS.items():
        spec, _ = write_spec(scratch, data / name, 2, 1)
        for version, root in roots.items():
            small = "--set", "prepare.spacing=4" if name != "Task04_Hippocampus" else "seed=0"
            command(root, 2, "run", spec, *small, "--home", scratch / f"warm-{version}")
        targets = crops if name == "Task04_Hippocampus" else brains
        spec, _ = write_spec(scratch, data / name, atlases, targets)
        for version, root in roots.items():
            home = scratch / f"{name}-{version}"
            _, seconds, _ = command(root, 1, "run", spec, "--home", home)
            out, *_ = command(root, 1, "leaderboard", "--format", "csv", "--home", home)
            (board,) = pd.read_csv(io.StringIO(out)).itertuples()
            pairs = pd.read_csv(next(home.glob("artifacts/*/artifacts/registrations.csv")))
            rows.append(
                {"dataset": name, "scans": targets, "version": version, "seconds": seconds}
                | {"in jobs": board.seconds, "Dice": board.dice}
                | {"most folded %": 100 * pairs["folding"].max(), "peak MB": board.peak_memory_mb}
            )
            print(rows[-1], file=sys.stderr)
    harness.show(rows)


def predictions(scratch: Path, data: Path) -> None:
    """Each version exports its own `jlf`, at its own defaults."""
    (spec, scan), rows = write_spec(scratch, data / "miccai2012", 15, 1), []
    for version, root in versions(scratch).items():
        home, model = ("--home", scratch / version), scratch / f"{version}.atlasbench"
        command(root, 2, "run", spec, *home)
        command(root, 2, "export", "jlf", "-o", model, *home)
        _, seconds, cpu = command(root, 2, "predict", model, scan, "-o", scratch / f"by-{version}")
        rows.append({"version": version, "s": seconds, "cores in use": cpu / seconds})
    harness.show(rows)


if __name__ == "__main__":
    given = harness.arguments(__doc__, "run", "predict", brains=5, crops=52)
    with tempfile.TemporaryDirectory(prefix="atlasbench-releases-") as name:
        if given.mode == "run":
            whole_runs(Path(name), given.data.absolute(), given.brains, given.crops)
        else:
            predictions(Path(name), given.data.absolute())
