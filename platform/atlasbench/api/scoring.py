"""Scores label maps that lie on disk."""

import math
from pathlib import Path

import pandas as pd

from atlasbench.data.pairing import Named, by_id, lone
from atlasbench.errors import InputError
from atlasbench.imaging.formats import read_labels, volume_name
from atlasbench.imaging.metrics import METRICS, score_labels
from atlasbench.imaging.volumes import require_same_grid
from atlasbench.io.home import PathLike


def score(truth: PathLike, prediction: PathLike, *, tolerance_mm: float = 1.0) -> pd.DataFrame:
    """Score two files, or two folders paired by name. Return a row for each case and label.

    >>> scores = atlasbench.score("label0.nii.gz", "label0.nii.gz")
    >>> set(scores["dice"])
    {1.0}
    """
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
    unpaired = lone(true, predicted, "{} has no prediction of the same name")
    if unpaired := unpaired + lone(predicted, true, "{} has no truth of the same name"):
        raise InputError(f"{len(unpaired)} cases are in one folder only. {unpaired[0]}")
    return {case: (file.path, predicted[case].path) for case, file in true.items()}


def _volumes(folder: Path) -> dict[str, Named]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give two files or two folders.")
    paths = sorted(folder.iterdir())
    if not (found := by_id(Named(path, name) for path in paths if (name := volume_name(path)))):
        raise InputError(f"{folder} holds no label maps. Give the folder with the NIfTI files.")
    return found
