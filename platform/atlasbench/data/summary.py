"""What `data check` says about a dataset as a whole."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd
from nibabel import orientations

from atlasbench.data.checks.plausibility import mirrored_label
from atlasbench.data.loading import Survey


def overview(survey: Survey) -> dict[str, object]:
    dataset = survey.dataset
    scans = dataset.scans.values()
    grids = [scan.image.grid.canonical() for scan in scans]
    found = {label for scan in scans for label in scan.label.ids}
    split = _counted(scan.part for scan in scans if scan.part)
    axes = ("".join(orientations.aff2axcodes(scan.image.grid.affine)) for scan in scans)
    is_mirrored = bool(mirrored_label(dataset.scans, survey.measures, dataset.labels))
    return {
        "layout": survey.listing.layout,
        "cases": len(scans),
        "subjects": len({scan.subject for scan in scans}),
        "split": f"{len(dataset.folds)} given folds" if dataset.folds else split or "none given",
        "shape": _ranges([grid.shape for grid in grids]),
        "spacing_mm": _ranges([grid.spacing for grid in grids]),
        "orientation": _counted(axes) + "; by it, the right labels lie on the left" * is_mirrored,
        "masks": sum(scan.mask is not None for scan in scans),
        "contrasts": ", ".join(dataset.contrasts) or "no extra ones",
        "scored_labels": len(dataset.labels),
        "unscored_ids": ", ".join(map(str, sorted(found - dataset.labels.keys()))) or "none",
        "ontology": "yes" if dataset.ontology else "none",
    }


def label_table(survey: Survey) -> pd.DataFrame:
    volumes = defaultdict(list)
    for measures in survey.measures.values():
        for label, volume in zip(measures.ids, measures.volumes_mm3, strict=True):
            volumes[label].append(volume)
    rows = [
        (label, name, len(volumes[label]), np.median(volumes[label] or [np.nan]))
        for label, name in survey.dataset.labels.items()
    ]
    return pd.DataFrame(rows, columns=["label", "label_name", "cases", "median_mm3"])


def _counted(values: Iterable[str]) -> str:
    return ", ".join(f"{count} {value}" for value, count in Counter(values).most_common())


def _ranges(triples: list[tuple[float, ...]]) -> str:
    ends = ({min(axis): None, max(axis): None} for axis in zip(*triples, strict=True))
    return " × ".join("–".join(dict.fromkeys(f"{end:.4g}" for end in own)) for own in ends)
