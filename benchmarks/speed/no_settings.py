"""Runs each dataset with no spec, in `$ATLASBENCH_HOME`. `--only N` runs one, counted from 0.

It trains four networks for three minutes each, and compares them with the vote. On miccai2012 it
tests the first four test scans, with all 134 labels and with their three tissue classes.
"""

import harness

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import atlasbench
from atlasbench.data.labels.ontologies import read_ontology
from atlasbench.data.labels.tables import read_label_table
from atlasbench.spec.keys import OntologySpec

METHODS = ["majority-vote", "unet", "ag-unet", "dynunet", "three-layers"]
TESTED_BRAINS = 4


def datasets(data: Path, scratch: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    yield from ((data / name, {}) for name in ("mouse-fvb", "Task04_Hippocampus"))
    brains = data / "miccai2012"
    table = pd.read_csv(brains / "demographics.csv", usecols=["id", "group"])
    table = table.rename(columns={"group": "split"}).groupby("split").head(15)
    table = table.drop(table.query("split == 'test'").index[TESTED_BRAINS:])
    for column, ending in (("image", "SS"), ("label", "glm")):
        table[column] = [brains / f"{case}_{ending}.nii.gz" for case in table["id"]]
    table.to_csv(manifest := scratch / "manifest.csv", index=False)
    labels = read_label_table(brains / "itksnap_labels.txt")
    labels.pop(0, None)
    yield manifest, {"name": "miccai2012-four", "dataset.labels": labels}
    classes = OntologySpec(path=next(brains.glob("MICCAI*.csv")), levels=["Class"])
    tissues = pd.Series({i: path[0] for i, path in read_ontology(classes, labels).items()})
    merge = {1000 + n: [*ids] for n, ids in enumerate(tissues.groupby(tissues).groups.values())}
    yield manifest, {"name": "tissues", "dataset.merge": merge, "dataset.labels": [*merge]}


def networks(path: Path, keys: dict[str, Any]) -> None:
    keys |= {"training.minutes": 3, "plugins": [str(Path(__file__).with_name("three_layers.py"))]}
    board = atlasbench.run(path, methods=METHODS, overrides=keys)
    dice = board.set_index("method")["dice"][METHODS].round(4).to_dict()
    harness.show([{"dataset": board["dataset"][0]} | dice])


if __name__ == "__main__":
    given = harness.arguments(__doc__, only=-1)
    with tempfile.TemporaryDirectory() as name:
        for number, (path, keys) in enumerate(datasets(given.data.absolute(), Path(name))):
            if given.only in (-1, number):
                networks(path, keys)
