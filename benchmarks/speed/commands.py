"""Times whole commands on miccai2012, start-up included, beside those of another checkout.

All use both cores, and 15 atlases that are not mirrored. `run` is `jlf` in a new home. `predict`
also times `register` and `leaderboard`, and takes the median of its `--rounds`.
`BENCHMARK_BESIDE` names the other checkout.
"""

import harness

import io
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

ATLASES, FURTHER_SCANS = 15, 3
SOURCE_ROOTS = ("registry", "methods", "platform", "dashboards")


@dataclass(frozen=True)
class Checkout:
    """`folder` is where its commands run."""

    name: str
    root: Path
    folder: Path

    def command(self, *arguments: object) -> tuple[str, float]:
        """A command's output and its seconds."""
        paths = os.pathsep.join(str(self.root / each) for each in SOURCE_ROOTS)
        variables = {name: own for name, own in os.environ.items() if "_NUM" not in name}
        # An installed package has its bytecode.
        variables |= {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""}
        self.folder.mkdir(exist_ok=True)
        words = [sys.executable, "-m", "atlasbench", *map(str, arguments)]
        return harness.timed(
            subprocess.check_output, words, cwd=self.folder, env=variables, text=True
        )

    def predict(self, model: str, scans: list[Path]) -> float:
        with tempfile.TemporaryDirectory(dir=self.folder) as output:
            return self.command("predict", f"{model}.atlasbench", *scans, "-o", output)[1]

    def export(self, spec: Path, method: str, scan: Path) -> None:
        """It also compiles the kernels."""
        self.command("run", spec, "--methods", method)
        self.command("export", method, "-o", f"{method}.atlasbench")
        self.predict(method, [scan])


def write_spec(folder: Path, data: Path, tested: int, atlases: int = ATLASES) -> Path:
    """The first of the official split's training scans, and of its test scans."""
    table = pd.read_csv(data / "demographics.csv", dtype=str).rename(columns=str.lower)
    parts = {"train": atlases, "test": tested}
    rows = [
        (case, data / f"{case}_SS.nii.gz", data / f"{case}_glm.nii.gz", part)
        for part, count in parts.items()
        for case in sorted(table["id"][table["group"] == part])[:count]
    ]
    manifest = folder / f"{atlases}-{tested}.csv"
    pd.DataFrame(rows, columns=["id", "image", "label", "split"]).to_csv(manifest, index=False)
    lines = (data / "itksnap_labels.txt").read_text().splitlines()
    labels = sorted({int(line.split()[0]) for line in lines if line.strip()[:1].isdigit()} - {0})
    document = {"dataset": {"path": manifest.name, "labels": labels}, "methods": ["jlf"]}
    document |= {"split": {"validation": 0}, "atlases": {"mirror": False}}
    (spec := manifest.with_suffix(".yaml")).write_text(yaml.safe_dump(document))
    return spec


def tested_scans(spec: Path) -> list[Path]:
    return [*map(Path, pd.read_csv(spec.with_suffix(".csv")).query("split == 'test'")["image"])]


def whole_runs(checkouts: list[Checkout], scratch: Path, data: Path, brains: int) -> None:
    rows = []
    for own in checkouts:
        own.command("run", write_spec(scratch, data, 1, 3), "--home", "warm")
        seconds = own.command("run", write_spec(scratch, data, brains))[1]
        board = pd.read_csv(io.StringIO(own.command("leaderboard", "--format", "csv")[0])).iloc[0]
        rows.append(
            {"checkout": own.name, "s": seconds, "s in jobs": board["seconds"]}
            | {"Dice": board["dice"], "largest task, MB": board["peak_memory_mb"]}
        )
    harness.show(rows)


def first_and_further(own: Checkout, model: str, scans: list[Path]) -> dict[str, float]:
    one, all_scans = own.predict(model, scans[:1]), own.predict(model, scans)
    return {"predict one": one, "each further": (all_scans - one) / (len(scans) - 1)}


def short_commands(checkouts: list[Checkout], scratch: Path, data: Path, rounds: int) -> None:
    scans, times = tested_scans(write_spec(scratch, data, 1 + FURTHER_SCANS)), defaultdict(list)
    atlas = data / "1000_SS.nii.gz", "--labels", data / "1000_glm.nii.gz"
    for own in checkouts:
        own.export(write_spec(scratch, data, 1), "jlf", scans[0])
        own.command("register", scans[0], *atlas, "-o", "warped")
    for own in checkouts * rounds:
        times[own.name].append(
            first_and_further(own, "jlf", scans)
            | {"register": own.command("register", scans[0], *atlas, "-o", "warped")[1]}
            | {"leaderboard": own.command("leaderboard")[1]}
        )
    show_medians(times)


def show_medians(times: dict[str, list[dict[str, Any]]]) -> None:
    harness.show(
        [
            {"s": name} | {what: statistics.median(row[what] for row in rows) for what in rows[0]}
            for name, rows in times.items()
        ]
    )


if __name__ == "__main__":
    given = harness.arguments(__doc__, "run", "predict", brains=20, rounds=3)
    roots = {"this": Path(__file__).parents[2], "other": os.environ.get("BENCHMARK_BESIDE")}
    with tempfile.TemporaryDirectory(prefix="atlasbench-commands-") as name:
        where = Path(name), given.data.absolute() / "miccai2012"
        found = [Checkout(n, Path(r).absolute(), Path(name, n)) for n, r in roots.items() if r]
        if given.mode == "run":
            whole_runs(found, *where, given.brains)
        else:
            short_commands(found, *where, given.rounds)
