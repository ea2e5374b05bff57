"""What a board can be ranked by, and the metrics that follow from Dice and the two volumes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Metric:
    """A column to rank by. Only one that each case has can be tested over the subjects."""

    title: str
    best: Literal["highest", "lowest", "nearest zero"]
    of_cases: bool = True
    bounds: tuple[float, float] = (0, np.inf)

    def merit(self, values: Any) -> Any:
        """The values, turned so that higher is better."""
        if self.best == "nearest zero":
            return -np.abs(values)
        return values if self.best == "highest" else -values


METRICS = {
    "dice": Metric("Dice", "highest", bounds=(0, 1)),
    "weighted_dice": Metric("Weighted Dice", "highest", bounds=(0, 1)),
    "asd_mm": Metric("ASD (mm)", "lowest"),
    "asd_found_mm": Metric("ASD of found labels (mm)", "lowest"),
    "hd95_mm": Metric("HD95 (mm)", "lowest"),
    "nsd": Metric("NSD", "highest", bounds=(0, 1)),
    "precision": Metric("Precision", "highest", bounds=(0, 1)),
    "recall": Metric("Recall", "highest", bounds=(0, 1)),
    "volume_difference": Metric("Volume difference", "nearest zero", bounds=(-1, np.inf)),
    "volume_error": Metric("Volume error", "lowest"),
    "calibration_error": Metric("Calibration error", "lowest", bounds=(0, 1)),
    "missed": Metric("Missed labels", "lowest"),
    "dice_sd": Metric("SD of subjects", "lowest", of_cases=False),
    "dice_repeat_sd": Metric("SD of repeats", "lowest", of_cases=False),
    "seconds": Metric("Time (s)", "lowest", of_cases=False),
    "core_seconds": Metric("Core-seconds", "lowest", of_cases=False),
    "peak_memory_mb": Metric("Peak memory (MB)", "lowest", of_cases=False),
    "parameters": Metric("Parameters", "lowest", of_cases=False),
}


def with_volume_metrics(cases: pd.DataFrame) -> pd.DataFrame:
    """Add `precision`, `recall` and `volume_difference` to rows of cases and labels."""
    dice, truth, predicted = (
        cases[name].to_numpy(float) for name in ("dice", "truth_mm3", "predicted_mm3")
    )
    overlap = dice * (truth + predicted) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return cases.assign(
            precision=np.where(predicted > 0, overlap / predicted, 0).clip(max=1),
            recall=np.where(truth > 0, overlap / truth, 0).clip(max=1),
            volume_difference=np.where(truth > 0, predicted / truth - 1, np.nan),
        )
