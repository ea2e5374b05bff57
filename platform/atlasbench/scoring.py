"""Scores label maps that lie on disk."""

import math
from pathlib import Path

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.home import PathLike
from atlasbench.imaging.formats import read_labels, volume_name
from atlasbench.imaging.volumes import require_same_grid
from atlasbench.metrics import METRICS, score_labels


def score(truth: PathLike, prediction: PathLike, *, tolerance_mm: float = 1.0) -> pd.DataFrame:
    """Score two files, or two folders whose files are paired by name. A row a case and label."""
    if not 0 <= tolerance_mm < math.inf:
        raise InputError(f"the tolerance is {tolerance_mm} mm. Give 0 or more.")
    rows = []
    for case, (true_path, predicted_path) in _pairs(Path(truth), Path(prediction)).items():
        true = read_labels(true_path)
        predicted = read_labels(predicted_path).ordered_like(true.grid)
        require_same_grid(true.grid, true_path, predicted.grid, predicted_path)
        ids = sorted({*true.ids(), *predicted.ids()} - {0})
        scores = score_labels(true.array, predicted.array, true.grid.spacing, ids, tolerance_mm)
        rows += [{"case": case, **row} for row in scores]
    return pd.DataFrame(rows, columns=["case", "label", *METRICS])


def _pairs(truth: Path, prediction: Path) -> dict[str, tuple[Path, Path]]:
    if not truth.is_dir() and not prediction.is_dir():
        return {volume_name(truth) or truth.name: (truth, prediction)}
    true, predicted = _volumes(truth), _volumes(prediction)
    for folder, missing in (
        (prediction, true.keys() - predicted),
        (truth, predicted.keys() - true),
    ):
        if missing:
            raise InputError(
                f"{folder} lacks {len(missing)} of the other folder's cases, such as "
                f"'{min(missing)}'. Give both folders the same cases, under the same names."
            )
    return {case: (path, predicted[case]) for case, path in true.items()}


def _volumes(folder: Path) -> dict[str, Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give two files or two folders.")
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if (name := volume_name(path)) and found.setdefault(name, path) != path:
            raise InputError(f"{found[name]} and {path} are the same case. Remove one.")
    if not found:
        raise InputError(f"{folder} holds no label maps. Give the folder with the NIfTI files.")
    return found
