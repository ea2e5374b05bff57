"""The names by which runs are written and read back."""

CASE_TABLE = "cases.parquet"
VIEWS = "views"
REPORT = "report"
MODEL = "model"
SUBGROUPS = "subgroups"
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
BOARD_COLUMNS = [
    *("dataset", "board", "rank", "method", *SUMMARY_METRICS),
    *("status", "reason", "runs", "protocol", "synthetic", "run_id"),
]


def predictions_of(repeat: int) -> str:
    return f"predictions-repeat-{repeat}" if repeat else "predictions"
