"""Times `leaderboard` and `report` on made-up scores, and our paired tests beside SciPy's."""

import harness

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from mlflow.entities import Metric, Param
from scipy import stats

import atlasbench
from atlasbench.data.phantom import make_head
from atlasbench.imaging.metrics import surface_distances
from atlasbench.io.home import Home
from atlasbench.tracking.client import RUN_FORMAT, TAG, connect
from atlasbench.tracking.experiments import open_experiment
from atlasbench_dashboards.boards import render_leaderboard
from atlasbench_dashboards.case_views import draw_case
from atlasbench_dashboards.significance import signed_rank_p
from atlasbench_dashboards.summaries import summarise

RNG = np.random.default_rng(0)


def write_views(folder: Path) -> None:
    (image, truth), (_, other) = make_head(96, 0, 0), make_head(96, 0, 1)
    distances = surface_distances(truth.array, other.array, (1, 1, 1), 55)
    *pictures, _ = draw_case(image.array, truth.array, other.array, distances, (1, 1, 1))
    folder.mkdir()
    roles = pd.DataFrame({"case": "0", "dice": 0.8}, ["best", "median", "worst"])
    (folder / "cases.json").write_text(roles.to_json(orient="index"))
    for role in roles.index:
        for kind, picture in zip(("overlay", "distances"), pictures, strict=True):
            (folder / f"{role}-{kind}.webp").write_bytes(picture)


def fill(home: Home, folder: Path, datasets: int, methods: int, cases: int, labels: int) -> None:
    """Each run has as many parameters, curve points and pictures as a network's."""
    home.create()
    write_views(folder / "views")
    case, label = (index.ravel() for index in np.indices((cases, labels)))
    rows = pd.DataFrame({"case": case.astype(str), "subject": case.astype(str), "label": label + 1})
    rows["repeat"] = 0
    rows["label_name"] = [f"made-up structure {number}" for number in rows["label"]]
    rows["truth_mm3"] = rows["predicted_mm3"] = RNG.lognormal(8, 1.3, labels)[label]
    for dataset in (f"made-up {number} (synthetic)" for number in range(datasets)):
        experiment, client = open_experiment(home, dataset), connect(home)
        ease = RNG.normal(0.7, 0.1, labels)[label] + RNG.normal(0, 0.02, cases)[case]
        for method in range(methods):
            dice = (ease + 0.001 * method + RNG.normal(0, 0.08, len(rows))).clip(0, 1)
            table = rows.assign(dice=dice, nsd=dice, asd_mm=1 - dice, hd95_mm=4 - 4 * dice)
            table.to_parquet(folder / "cases.parquet")
            tags = {"dataset": dataset, "board": f"b{experiment}", "label": f"method-{method}"}
            tags |= {
                "status": "complete",
                "protocol": "made up",
                "key": "k",
                "format": str(RUN_FORMAT),
            }
            tags |= dict.fromkeys(("current", "synthetic", "views"), "true")
            run = client.create_run(
                experiment, tags={TAG + k: v for k, v in tags.items()}
            ).info.run_id
            costs = dict.fromkeys(("seconds", "core_seconds"), RNG.lognormal(6, 1))
            metrics = [
                Metric(k, v, 0, 0) for k, v in (summarise(table) | costs | {"cases": cases}).items()
            ]
            for name, points in (("loss/segmenter", 50), ("validation_dice", 5)):
                metrics += [
                    Metric(f"fold-0/{name}", RNG.random(), 0, step) for step in range(points)
                ]
            client.log_batch(run, metrics, [Param(f"setting-{n}", "1") for n in range(40)])
            client.log_artifacts(run, str(folder))
            client.set_terminated(run)


if __name__ == "__main__":
    sizes = vars(
        harness.arguments(__doc__, data=False, datasets=5, methods=50, cases=100, labels=134)
    )
    with tempfile.TemporaryDirectory() as state, tempfile.TemporaryDirectory() as scratch:
        home, page = Home.find(state), Path(state, "report.html")
        fill(home, Path(scratch), **sizes)
        leaderboard, report = atlasbench.leaderboard, atlasbench.report
        _, ranking = harness.timed(lambda: render_leaderboard(leaderboard(home=state), "table"))
        _, reporting = harness.timed(report, page, home=state)
        harness.show(
            [{"leaderboard s": ranking, "report s": reporting, "mb": page.stat().st_size / 1e6}]
        )
    differences = RNG.normal(size=(1225, sizes["cases"]))
    ours, our_time = harness.timed(signed_rank_p, differences)
    theirs, their_time = harness.timed(lambda: [stats.wilcoxon(row).pvalue for row in differences])
    print(f"1,225 tests: {their_time / our_time:.0f} times as fast as SciPy pair by pair,", end=" ")
    print(f"and at most {np.abs(ours - theirs).max():.0e} apart")
