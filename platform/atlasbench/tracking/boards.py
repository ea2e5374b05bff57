"""The boards as MLflow holds them now, with the scores behind each."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

import pandas as pd

from atlasbench.errors import describe, warn
from atlasbench.io.home import Home
from atlasbench.tracking.client import TAG, experiment_ids, has_record, opened, search_runs
from atlasbench.tracking.layout import BOARD_COLUMNS, COST_METRICS, SUMMARY_METRICS
from atlasbench.tracking.run_files import RunFiles, for_each
from atlasbench_dashboards.statistics import STATISTICS, Scores, consensus
from atlasbench_dashboards.summaries import ranked, signs_of_not_learning

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

_COUNTS = (
    "cases",
    "missed",
    "registrations_retried",
    "registrations_failed",
    "trials",
    "parameters",
)
_TAGGED = ("dataset", "board", "status", "reason", "protocol")
_TRAINING = ("recipe", "not_learnt", "contrasts")
_FLAGS = ("current", "synthetic", "trained_elsewhere")


class Boards:
    """The leaderboards that MLflow holds.

    `table` has a row for each method's latest run on each board. No client means no runs.
    """

    def __init__(
        self, client: "MlflowClient | None", dataset: str | None = None, board: str | None = None
    ) -> None:
        self._client = client
        found = (
            search_runs(client, experiment_ids(client), f"tags.`{TAG}key` != ''") if client else ()
        )
        self.runs: dict[str, Run] = {run.info.run_id: run for run in found}
        columns = [
            *_TAGGED,
            *_FLAGS,
            *SUMMARY_METRICS,
            *COST_METRICS,
            *_TRAINING,
            "method",
            "run_id",
        ]
        table = pd.DataFrame(map(_row, self.runs.values()), columns=columns)
        for column, wanted in (("dataset", dataset), ("board", board)):
            if wanted is not None:
                table = table[table[column] == wanted]
        method = [table["dataset"], table["board"], table["method"]]
        table["runs"] = (table["status"] == "complete").groupby(method).transform("sum")
        types = {m: "Int64" if m in _COUNTS else "float" for m in (*SUMMARY_METRICS, *COST_METRICS)}
        table = table.astype(types | dict.fromkeys(_FLAGS, "bool"))
        table = table[table["current"]]
        # Two machines can record one method at once. Runs come newest first.
        self.table = ranked(table.drop_duplicates(["dataset", "board", "method", "status"]))

    def files(self, run_id: str) -> RunFiles:
        assert self._client
        return RunFiles(self._client, self.runs[run_id])

    def with_scores(self, *, labels: bool = False) -> Iterator[tuple[pd.DataFrame, Scores | None]]:
        """Each board's rows with their statistics. With `labels`, its scores name and size them."""
        columns = ["case", "subject", "label", "dice", "asd_mm", "truth_mm3", "predicted_mm3"]
        columns += ["label_name"] * labels
        for _, rows in self.table.groupby(["dataset", "board"], sort=False):
            scores = self._scores(rows.dropna(subset="rank"), columns)
            statistics = scores.statistics() if scores else _no_statistics()
            own = statistics.reindex(rows["method"].where(rows["rank"].notna())).set_axis(
                rows.index
            )
            yield pd.concat([rows, own], axis=1), scores

    def leaderboard(self) -> pd.DataFrame:
        parts = [rows for rows, _ in self.with_scores()] or [self.table.join(_no_statistics())]
        table = pd.concat(parts, ignore_index=True)
        overall = consensus(table).set_index("method")["consensus_rank"]
        table["consensus_rank"] = table["method"].map(overall).astype("Int64")
        return table[
            [
                *BOARD_COLUMNS,
                *STATISTICS,
                "consensus_rank",
                *COST_METRICS,
                "trained_elsewhere",
                *_TRAINING,
            ]
        ]

    def _scores(self, rows: pd.DataFrame, columns: list[str]) -> Scores | None:
        try:
            tables = for_each(lambda run_id: self.files(run_id).cases(columns), rows["run_id"])
        except Exception as error:
            warn(f"board {rows['board'].iloc[0]} has no statistics: {describe(error)}")
            return None
        return Scores.of(dict(zip(rows["method"], tables, strict=True))) if tables else None


@contextmanager
def opened_boards(home: Home, dataset: str | None, board: str | None) -> Iterator[Boards]:
    with opened(home) if has_record(home) else nullcontext() as client:
        yield Boards(client, dataset, board)


def _no_statistics() -> pd.DataFrame:
    return pd.DataFrame(columns=list(STATISTICS)).astype(STATISTICS)


def _row(run: "Run") -> dict[str, object]:
    tags = run.data.tags
    row: dict[str, object] = {name: tags.get(TAG + name, "") for name in _TAGGED}
    if row["status"] == "complete" and run.info.status != "FINISHED":
        row |= {"status": "failed", "reason": f"MLflow has it as {run.info.status}"}
    row |= {name: tags.get(TAG + name) == "true" for name in _FLAGS}
    row |= {name: run.data.metrics.get(name) for name in (*SUMMARY_METRICS, *COST_METRICS)}
    metrics = run.data.metrics
    validated = [dice for name, dice in metrics.items() if name.endswith("/validation_dice")]
    # Version 0.1.0 had no tag, and no recipe but each network's own.
    row["recipe"] = tags.get(f"{TAG}recipe", "own" if "steps" in metrics else "")
    row["contrasts"] = tags.get(f"{TAG}contrasts", "")
    row["not_learnt"] = signs_of_not_learning(
        min(validated, default=None), metrics.get("never_predicted")
    )
    return row | {"method": tags[f"{TAG}label"], "run_id": run.info.run_id}
