"""Pictures of a run's best, median and worst case, kept with it so that a report needs no scans."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from atlasbench.benchmark.outcome import Outcome
from atlasbench.data.sources import source_image
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.metrics import surface_distances
from atlasbench.store import Store
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.layout import VIEWS
from atlasbench_dashboards.formats import label_title


def write_views(
    folder: Path, outcome: Outcome, cases: pd.DataFrame, store: Store, aliases: Aliases
) -> None:
    from atlasbench_dashboards.case_views import draw_case

    plan = outcome.plan
    dice = cases.groupby("case")["dice"].mean().sort_values(kind="stable")
    scores = {job.case_id: job for job in outcome.scores}
    places = {"best": len(dice) - 1, "median": (len(dice) - 1) // 2, "worst": 0}
    ids = (0, *plan.dataset.labels)
    (folder / VIEWS).mkdir()

    def draw(role: str, place: int) -> dict[str, object]:
        scan = plan.dataset.scans[dice.index[place]]
        image = source_image(scan.image, store)
        truth, predicted = (to_classes(each, ids) for each in scores[scan.id].label_maps(store))
        spacing = image.at_human_size().grid.spacing
        distances = surface_distances(truth, predicted, spacing, len(ids))
        *pictures, colours = draw_case(image.array, truth, predicted, distances, image.grid.spacing)
        for kind, picture in zip(("overlay", "distances"), pictures, strict=True):
            (folder / VIEWS / f"{role}-{kind}.webp").write_bytes(picture)
        names = plan.dataset.labels
        key = {label_title(ids[own], names[ids[own]]): colour for own, colour in colours.items()}
        return {"case": aliases.case(scan.id), "dice": dice.iloc[place], "key": key}

    with ThreadPoolExecutor(len(places)) as pool:
        index = dict(zip(places, pool.map(draw, places, places.values()), strict=True))
    (folder / VIEWS / "cases.json").write_text(json.dumps(index))
