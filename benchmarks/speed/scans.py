"""The real scans that the speed benchmarks run on, prepared as the platform prepares them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from atlasbench.data.labels.names import DKT31
from atlasbench.data.layouts import read_layout
from atlasbench.data.layouts.decathlon import read_decathlon
from atlasbench.data.splits import make_folds, shuffled
from atlasbench.data.tables import read_table
from atlasbench.imaging.classes import to_classes
from atlasbench.imaging.formats import read_image, read_labels
from atlasbench.imaging.intensities import normalise
from atlasbench.imaging.volumes import Image
from atlasbench.registration.fast.engine import register_fast
from atlasbench.spec.keys import DatasetSpec, SplitSpec
from atlasbench.spec.loading import load_spec
from atlasbench_registry import Atlases, Case, Labels


@dataclass(frozen=True)
class Scan:
    image: Image
    labels: Labels
    classes: int


def crops(data: Path, targets: int, atlases: int) -> tuple[list[Scan], list[Scan]]:
    """Test cases of Task04's fold 0, and training cases that are not a target's other side."""
    listing = read_decathlon(data / "Task04_Hippocampus" / "dataset.json")
    cases = {case.id: case for case in listing.cases}
    subjects = {case: str((int(case[-3:]) + 1) // 2) for case in cases}
    fold = make_folds(subjects, {}, SplitSpec(folds=5, validation=0, group_by_subject=False))[0]
    tested = {subjects[case] for case in fold.test}
    pool = [case for case in shuffled(fold.train, "speed") if subjects[case] not in tested]
    first, second = (
        [_load(cases[case].image, cases[case].label, [0, 1, 2]) for case in chosen]
        for chosen in (fold.test[:targets], pool[:atlases])
    )
    return first, second


def brains(data: Path, group: str, count: int) -> list[Scan]:
    """The first scans of miccai2012's `train` or `test` group, with its 134 scored labels."""
    folder = data / "miccai2012"
    lines = (folder / "itksnap_labels.txt").read_text().splitlines()
    ids = sorted(int(line.split()[0]) for line in lines if line.strip()[:1].isdigit())
    rows = read_table(folder / "demographics.csv", ["id", "group"])
    names = [row["id"] for _, row in rows if row["group"] == group][:count]
    return [_load(folder / f"{n}_SS.nii.gz", folder / f"{n}_glm.nii.gz", ids) for n in names]


def mindboggle(data: Path, group: str, count: int) -> list[Scan]:
    """The first scans of the shipped spec's `train` or `test` half, with the 62 labels."""
    cases = {c.id: c for c in read_layout(data / "mindboggle-oasis20", DatasetSpec()).cases}
    fold = make_folds({case: case for case in cases}, {}, load_spec("mindboggle-oasis20").split)[0]
    chosen = (cases[case] for case in getattr(fold, group)[:count])
    return [_load(case.image, case.label, [0, *DKT31]) for case in chosen]


BRAINS = {"miccai2012": brains, "mindboggle-oasis20": mindboggle}


def with_atlases(target: Scan, atlases: list[Scan]) -> Case:
    images = np.empty((len(atlases), *target.labels.shape), np.float32)
    labels = np.empty(images.shape, target.labels.dtype)
    for index, atlas in enumerate(atlases):
        transform = register_fast(target.image, atlas.image)
        images[index] = transform.pull_values(atlas.image.array)
        labels[index] = transform.pull_labels(atlas.labels)
    warped = Atlases(tuple(map(str, range(len(atlases)))), images, labels)
    return Case("target", target.image.array, target.image.grid.spacing, warped)


def _load(image: Path, labels: Path, ids: list[int]) -> Scan:
    classes = to_classes(read_labels(labels).canonical().array, ids)
    return Scan(normalise(read_image(image).canonical()), classes, len(ids))
