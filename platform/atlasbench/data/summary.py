"""What `data check` says about a dataset as a whole."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel import orientations

from atlasbench.data.loading import Survey, survey_dataset
from atlasbench.io.home import Home, PathLike
from atlasbench.spec.loading import load_spec, shipped_specs, spec_from


def survey_path(
    path: Path, data: PathLike | None, overrides: Mapping[str, object], home: Home
) -> Survey:
    """`path` is a dataset, or a spec. Nothing is written, unless the spec asks for a phantom."""
    is_shipped = not path.exists() and str(path) in shipped_specs()
    if is_shipped or path.suffix.lower() in (".yaml", ".yml"):
        spec = load_spec(path, data, None, overrides)
    else:
        document = {"dataset": {}, "methods": ["majority-vote"]}
        spec = spec_from(document, "--set", Path.cwd(), path, None, overrides)
    return survey_dataset(spec, home, None)


def overview(survey: Survey) -> dict[str, object]:
    dataset = survey.dataset
    scans = dataset.scans.values()
    grids = [scan.image.grid.canonical() for scan in scans]
    found = {label for scan in scans for label in scan.label.ids}
    split = _counted(scan.part for scan in scans if scan.part)
    axes = ("".join(orientations.aff2axcodes(scan.image.grid.affine)) for scan in scans)
    return {
        "layout": survey.listing.layout,
        "cases": len(scans),
        "subjects": len({scan.subject for scan in scans}),
        "split": f"{len(dataset.folds)} given folds" if dataset.folds else split or "none given",
        "shape": _ranges([grid.shape for grid in grids]),
        "spacing_mm": _ranges([grid.spacing for grid in grids]),
        "orientation": _counted(axes),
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
