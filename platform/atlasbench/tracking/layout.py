"""The names by which runs are written and read back."""

from collections.abc import Mapping

CASE_TABLE = "cases.parquet"
FILE_SIZES = "files.json"
VIEWS = "views"
REPORT = "report"
MODEL = "model"
SUBGROUPS = "subgroups"
LABELLED = "labelled"
STRESS, FAILED = "stress", "failed: "
ORIGIN = "origin"
# Of an imported run: the code that gave its scores is not today's.
OUTDATED = "outdated"
CALIBRATION = "calibration_error"
# Tags that say in words how a model was made.
MAKING = "members", "started_from", "model_labelled"
PARENT = "mlflow.parentRunId"

CASE_COLUMNS = [
    *("dataset", "board", "method", "fold", "case", "subject", "label", "label_name"),
    *("dice", "asd_mm", "hd95_mm", "nsd", "truth_mm3", "predicted_mm3", "synthetic"),
    *("repeat", "precision", "recall", "volume_difference"),
]
SUMMARY_METRICS = [
    "cases",
    "dice",
    "asd_mm",
    "hd95_mm",
    "nsd",
    "weighted_dice",
    "missed",
    "seconds",
    "registrations_retried",
    "registrations_failed",
    "trials",
]
COST_METRICS = ["core_seconds", "peak_memory_mb", "parameters"]
SEARCH_METRICS = ["search_subjects", "search_certainty"]
BOARD_COLUMNS = [
    *("dataset", "board", "rank", "method", *SUMMARY_METRICS),
    *("status", "reason", "runs", "protocol", "synthetic", "run_id"),
]


def labelled_in(tags: Mapping[str, str]) -> int | None:
    """From a run's tags without their prefix. None stands for all subjects."""
    return int(tags[LABELLED]) if LABELLED in tags else None


def labelled_folder(labelled: int | None) -> str:
    return f"labelled-{labelled}" if labelled else ""


def predictions_of(repeat: int) -> str:
    return f"predictions-repeat-{repeat}" if repeat else "predictions"


def stress_table(stress: str) -> str:
    return f"{STRESS}/{stress}.parquet"
