"""Scores label maps that lie on disk."""

import math
from pathlib import Path

import pandas as pd

from atlasbench.data.labels.maps import read_matched
from atlasbench.data.pairing import Named, by_id, lone
from atlasbench.errors import InputError, warn
from atlasbench.imaging.formats import case_name, segment_names
from atlasbench.imaging.metrics import METRICS, score_labels
from atlasbench.imaging.segments import covering, extended
from atlasbench.imaging.volumes import LabelMap, require_same_grid
from atlasbench.io.home import PathLike
from atlasbench_dashboards.metrics import with_volume_metrics


def score(
    truth: PathLike, prediction: PathLike, *, tolerance_mm: float | None = None
) -> pd.DataFrame:
    """Score two files, or two folders paired by name. Return a row for each case and label.

    >>> scores = atlasbench.score("label0.nii.gz", "label0.nii.gz")
    >>> set(scores["dice"])
    {1.0}
    """
    if tolerance_mm is not None and not 0 <= tolerance_mm < math.inf:
        raise InputError(f"the tolerance is {tolerance_mm} mm. Give 0 or more.")
    rows = []
    for case, (true_path, predicted_path) in _pairs(Path(truth), Path(prediction)).items():
        true, predicted = _on_one_grid(true_path, predicted_path)
        first, second = ({*each.ids()} - {0} for each in (true, predicted))
        if first and second and not first & second:
            warn(
                f"{true_path} and {predicted_path} share no id, so every Dice is 0: they hold "
                f"{sorted(first)[:5]} and {sorted(second)[:5]}. Renumber one of them."
            )
        ids = sorted(first | second)
        tolerance = true.grid.scale if tolerance_mm is None else tolerance_mm
        scores = score_labels(true.array, predicted.array, true.grid.spacing, ids, tolerance)
        rows += [{"case": case, **row} for row in scores]
    return with_volume_metrics(pd.DataFrame(rows, columns=["case", "label", *METRICS]))


def _on_one_grid(*paths: Path) -> tuple[LabelMap, LabelMap]:
    """3D Slicer crops a segmentation to its segments."""
    true, predicted = read_matched(paths)
    whole = covering(true.grid, predicted.grid)
    true, predicted = (
        extended(each, whole) if segment_names(path) else each
        for path, each in zip(paths, (true, predicted), strict=True)
    )
    require_same_grid(true.grid, paths[0], predicted.grid, paths[1])
    return true, predicted.ordered_like(true.grid)


def _pairs(truth: Path, prediction: Path) -> dict[str, tuple[Path, Path]]:
    if not truth.is_dir() and not prediction.is_dir():
        return {case_name(truth) or truth.name: (truth, prediction)}
    true, predicted = _volumes(truth), _volumes(prediction)
    unpaired = lone(true, predicted, "{} has no prediction of the same name")
    if unpaired := unpaired + lone(predicted, true, "{} has no truth of the same name"):
        raise InputError(f"{len(unpaired)} cases are in one folder only. {unpaired[0]}")
    return {case: (file.path, predicted[case].path) for case, file in true.items()}


def _volumes(folder: Path) -> dict[str, Named]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give two files or two folders.")
    paths = sorted(folder.iterdir())
    if not (found := by_id(Named(path, name) for path in paths if (name := case_name(path)))):
        raise InputError(f"{folder} holds no label maps. Give the folder with the NIfTI files.")
    return found
