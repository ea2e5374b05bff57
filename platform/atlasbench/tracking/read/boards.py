"""The boards as MLflow holds them now, with the scores behind each."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, get_args

import pandas as pd

from atlasbench.errors import InputError, describe, suggestion, warn
from atlasbench.io.home import Home
from atlasbench.spec.keys import ALL, Stress
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import (
    TAG,
    connect,
    database_uri,
    experiment_ids,
    has_record,
    own_tags,
    reading_record,
    search_runs,
)
from atlasbench.tracking.heartbeats import end_dead_runs
from atlasbench.tracking.layout import (
    BOARD_COLUMNS,
    CALIBRATION,
    CASE_TABLE,
    COST_METRICS,
    FAILED,
    LABELLED,
    MAKING,
    OUTDATED,
    SEARCH_METRICS,
    STRESS,
    SUMMARY_METRICS,
    stress_table,
)
from atlasbench.tracking.read.database import settled_runs
from atlasbench.tracking.run_files import RunFiles, for_each
from atlasbench.tracking.subgroups import Subgroups, latest_subgroups
from atlasbench_dashboards.overall import consensus
from atlasbench_dashboards.rankings import rankings
from atlasbench_dashboards.statistics import SCORED, STATISTICS, Scores
from atlasbench_dashboards.subgroups import group_boards, split_scores
from atlasbench_dashboards.summaries import ranked, signs_of_not_learning, with_statistics

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

_COUNTS = (
    "cases",
    "missed",
    "registrations_retried",
    "registrations_failed",
    "trials",
    "search_subjects",
    "parameters",
)
_METRICS = (*SUMMARY_METRICS, *COST_METRICS, *SEARCH_METRICS, "dice_at_home")
_TAGGED = ("dataset", "board", "status", "reason", "protocol")
_TRAINING = ("recipe", "not_learnt", "contrasts")
_LABELLED = (LABELLED, f"{LABELLED}_of")
_FLAGS = ("current", "synthetic", "trained_elsewhere", OUTDATED)
# New columns go last, so that a program may still take a column by its place.
_FIRST_STATISTICS = [*STATISTICS][:9]
_LEADERBOARD = [
    *(*BOARD_COLUMNS, *_FIRST_STATISTICS, "consensus_rank", *COST_METRICS, "trained_elsewhere"),
    *(*_TRAINING, *[*STATISTICS][9:-1], "ranked_by"),
    *("imported", LABELLED, "budget", *SEARCH_METRICS, CALIBRATION, "dice_at_home", *MAKING),
    OUTDATED,
]
_ROW = ["dataset", "board", LABELLED, "method"]


Choice = str | Sequence[str] | None
"""One name, several, or None for all."""


def names_in(choice: Choice) -> list[str]:
    return [choice] if isinstance(choice, str) else [*(choice or ())]


class Boards:
    """The leaderboards that MLflow holds.

    `table` has a row for each method's latest run on each board. `server` is MLflow's URI.
    With a `home`, cases that it recorded under aliases have their own ids again.
    """

    def __init__(
        self,
        runs: Iterable["Run"],
        server: str,
        dataset: Choice = None,
        board: Choice = None,
        home: Home | None = None,
        methods: Choice = None,
    ) -> None:
        self._server, self._home, self._ids = server, home, dict[str, Aliases]()
        self.runs: dict[str, Run] = {run.info.run_id: run for run in runs}
        columns = [
            *_TAGGED,
            *_FLAGS,
            *SUMMARY_METRICS,
            *COST_METRICS,
            *_TRAINING,
            *SEARCH_METRICS,
            *MAKING,
            "dice_at_home",
            "budget",
            "method",
            "run_id",
            "try",
            "imported",
            *_LABELLED,
        ]
        table = pd.DataFrame(map(_row, self.runs.values()), columns=columns)
        table = table.astype(dict.fromkeys(_LABELLED, "Int64"))
        table["dataset"] = _named_as_here(table)
        self._places = table[["dataset", "board", "run_id"]]
        for column, wanted in (("dataset", dataset), ("board", board)):
            if wanted is not None:
                table = table[table[column].isin(names_in(wanted))]
        tried = table.pop("try").where(table["status"] == "complete")
        table["runs"] = tried.groupby([table[name] for name in _ROW], dropna=False).transform(
            "nunique"
        )
        told = (self.runs[run_id].data.tags.get(f"{TAG}runs") for run_id in table["run_id"])
        table["runs"] = [
            int(theirs or ours) for theirs, ours in zip(told, table["runs"], strict=True)
        ]
        types = {m: "Int64" if m in _COUNTS else "float" for m in _METRICS}
        table = table.astype(types | dict.fromkeys(_FLAGS, "bool"))
        table = table[table["current"]]
        # Two machines can record one method at once. Runs come newest first.
        table = ranked(table.drop_duplicates([*_ROW, "status"]))
        # Counted first, so that choosing methods changes no dataset's main board.
        table["methods_on_board"] = table.groupby(_ROW[:3], dropna=False)["rank"].transform("count")
        self.table = ranked(_of_methods(table, names_in(methods)))

    @classmethod
    def of(
        cls,
        client: "MlflowClient",
        dataset: Choice = None,
        board: Choice = None,
        home: Home | None = None,
        methods: Choice = None,
    ) -> "Boards":
        runs = search_runs(client, experiment_ids(client), f"tags.`{TAG}key` != ''")
        return cls(runs, client.tracking_uri, dataset, board, home, methods)

    def files(self, run_id: str) -> RunFiles:
        return RunFiles(self._server, self.runs[run_id])

    def cases(
        self, run_id: str, columns: list[str] | None = None, name: str = CASE_TABLE
    ) -> pd.DataFrame:
        """A run's table of scores."""
        return self.ids_of(run_id).table(self.files(run_id).cases(columns, name))

    def ids_of(self, run_id: str) -> Aliases:
        """From a run's aliases to the ids, as far as the home or its board's other runs tell."""
        tags = own_tags(self.runs[run_id])
        if tags.get("anonymous") != "true":
            return Aliases()
        if (board := tags["board"]) not in self._ids:
            known = self._home and Aliases.saved(self._home, board)
            named = (
                Aliases.of_table(self.files(other).cases())
                for other in self._places["run_id"][self._places["board"] == board]
                for own in [own_tags(self.runs[other])]
                if own["status"] == "complete" and own.get("anonymous") != "true"
            )
            self._ids[board] = (known or next(named, Aliases())).undone
        return self._ids[board]

    def subgroups(self, dataset: str, board: str) -> Subgroups:
        runs = self.runs_of(dataset, board)
        groups = latest_subgroups(self._server, runs)
        ids = next((own for run in runs if (own := self.ids_of(run.info.run_id)).cases), Aliases())
        return {column: ids.keys(cells) for column, cells in groups.items()}

    def runs_of(self, dataset: str, board: str) -> list["Run"]:
        places = self._places
        own = places[(places["dataset"] == dataset) & (places["board"] == board)]
        return [self.runs[run_id] for run_id in own["run_id"]]

    def with_scores(
        self, *, labels: bool = False, rank_by: str = "dice"
    ) -> Iterator[tuple[pd.DataFrame, Scores | None]]:
        """Each ranking's rows with their statistics. With `labels`, its scores name those too."""
        for rows in rankings(self.table):
            scores = self._scores(rows.dropna(subset="rank"), labels=labels)
            yield with_statistics(rows, scores, rank_by), scores

    def stresses(self, run_id: str) -> dict[str, str]:
        """The stresses that a run was tested under, each with its failure if it has one."""
        tags = self.runs[run_id].data.tags
        told = {name: tags.get(f"{TAG}{STRESS}.{name}") for name in get_args(Stress)}
        return {name: own.partition(FAILED)[2] for name, own in told.items() if own}

    def under_stress(self, rows: pd.DataFrame, stress: str) -> pd.DataFrame:
        """Those of one ranking's rows that have scores under a stress, as a ranking of those."""
        rows = rows[[self.stresses(run_id).get(stress) == "" for run_id in rows["run_id"]]]
        scores = self._scores(rows, name=stress_table(stress)) if len(rows) else None
        return with_statistics(rows, scores) if scores else rows[:0]

    def leaderboard(self, rank_by: str = "dice") -> pd.DataFrame:
        boards = [*self.with_scores(rank_by=rank_by)]
        parts = [rows for rows, _ in boards]
        table = pd.concat(parts or [with_statistics(self.table, None)], ignore_index=True)
        table["consensus_rank"] = table["method"].map(consensus(boards)).astype("Int64")
        return table[_LEADERBOARD]

    def by_subgroup(self, column: str, rank_by: str = "dice") -> pd.DataFrame:
        """A board for each group. One whose cases have no such column is left out."""
        parts, known = [], set[str]()
        for rows, scores in self.with_scores():
            groups = self.subgroups(*rows.iloc[0][["dataset", "board"]])
            known |= groups.keys()
            if scores and column in groups:
                parts.append(
                    group_boards(rows, split_scores(scores, groups[column]), column, rank_by)
                )
        if not parts:
            raise InputError(
                f"no board has the subgroups '{column}'. "
                + (suggestion(column, sorted(known)) + " " if known else "")
                + "They come from further columns of a manifest or a participants.tsv: add one, "
                "or name it in report.subgroups, and run the spec again. No work is repeated."
            )
        rest = [name for name in _LEADERBOARD[2:] if name != "consensus_rank"]
        return pd.concat(parts, ignore_index=True)[["dataset", "board", "column", "group", *rest]]

    def _scores(
        self, rows: pd.DataFrame, *, labels: bool = False, name: str = CASE_TABLE
    ) -> Scores | None:
        columns = ["repeat", "case", "subject", "label", *SCORED, *["label_name"] * labels]
        try:
            tables = for_each(lambda run: self.cases(run, columns, name), rows["run_id"])
        except Exception as error:
            warn(f"board {rows['board'].iloc[0]} has no statistics: {describe(error)}")
            return None
        networks = {*rows["method"][(rows["recipe"] != "") | rows["parameters"].notna()]}
        return (
            Scores.of(dict(zip(rows["method"], tables, strict=True)), networks) if tables else None
        )


@contextmanager
def opened_boards(
    home: Home, dataset: Choice, board: Choice, methods: Choice = None
) -> Iterator[Boards]:
    with reading_record(home):
        if (runs := settled_runs(home) if has_record(home) else []) is not None:
            yield Boards(runs, database_uri(home), dataset, board, home, methods)
        else:
            end_dead_runs(client := connect(home))
            yield Boards.of(client, dataset, board, home, methods)


def _of_methods(table: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """A label also stands for the imported rows that had it."""
    if not wanted or ALL in wanted or table.empty:
        return table
    own = [row.method.removesuffix(f" @ {row.imported}") for row in table.itertuples()]
    known = sorted({*own, *table["method"]})
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(f"no row is called '{unknown[0]}'. {suggestion(unknown[0], known)}")
    return table[table["method"].isin(wanted) | pd.Series(own, table.index).isin(wanted)]


def _named_as_here(table: pd.DataFrame) -> list[str]:
    """A board's id says that the data are the same, whatever another group calls them."""
    own = table[table["imported"] == ""].groupby("board")["dataset"].agg(list).to_dict()
    return [
        name if name in own.get(board, [name]) else own[board][0]
        for name, board in zip(table["dataset"], table["board"], strict=True)
    ]


def _row(run: "Run") -> dict[str, object]:
    tags = own_tags(run)
    row: dict[str, object] = {name: tags.get(name, "") for name in (*_TAGGED, *MAKING, "imported")}
    row |= {name: tags[name] for name in ("recipe", "contrasts", "try", "budget")}
    if row["status"] == "complete" and run.info.status != "FINISHED":
        row |= {"status": "failed", "reason": f"MLflow has it as {run.info.status}"}
    row |= {name: tags.get(name) == "true" for name in _FLAGS}
    metrics = run.data.metrics
    row |= {name: metrics.get(name) for name in _METRICS}
    # A count may be a mean over repeats.
    row |= {name: round(metrics[name]) for name in _COUNTS if name in metrics}
    validated = [dice for name, dice in metrics.items() if name.endswith("/validation_dice")]
    row |= {name: int(tags.get(name, 0)) or None for name in _LABELLED}
    # Only a method that learns has this share.
    never_predicted = metrics.get("never_predicted")
    dice = None if never_predicted is None else metrics.get("dice")
    row["not_learnt"] = signs_of_not_learning(min(validated, default=None), never_predicted, dice)
    return row | {"method": tags["label"], "run_id": run.info.run_id}
