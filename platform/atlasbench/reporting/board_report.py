"""Builds the report from MLflow alone."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import yaml

from atlasbench.errors import InputError
from atlasbench.imaging.degradations import STRENGTHS
from atlasbench.io.home import Home
from atlasbench.spec.loading import shipped_specs
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import TAG, has_record, opened, own_tags
from atlasbench.tracking.layout import VIEWS
from atlasbench.tracking.read.boards import Boards, Choice
from atlasbench.tracking.run_files import RunFiles, for_each
from atlasbench_dashboards.boards import render_leaderboard
from atlasbench_dashboards.formats import as_csv
from atlasbench_dashboards.report import Board, CaseView, Details, Stressed, render_report
from atlasbench_dashboards.report.learning import learning_sections
from atlasbench_dashboards.rescans import rescanned_subjects
from atlasbench_dashboards.statistics import Scores
from atlasbench_dashboards.subgroups import safe_to_share, split_scores

if TYPE_CHECKING:
    from mlflow import MlflowClient


def report_page(
    home: Home, dataset: Choice, board: Choice, methods: Choice, *, images: bool
) -> str:
    boards = []
    if has_record(home):
        with opened(home) as client:
            boards = report_boards(client, Boards.of(client, dataset, board, home, methods), images)
    if not boards:
        raise InputError(f"{home.root} holds no such results. Run a benchmark, or check --home.")
    return _page(boards)


def write_report_folder(folder: Path, boards: list[Board]) -> None:
    """`boards` differ in their labelled subjects. The pairs and figures are of the most."""
    rows = pd.concat([board.rows for board in boards], ignore_index=True)
    texts = {
        "report.html": _page(boards),
        "board.csv": as_csv(rows.drop(columns=["current", "methods_on_board"])),
    }
    texts["board.tex"] = render_leaderboard(rows, "latex")
    board = next((each for each in reversed(boards) if len(each.ranked)), boards[-1])
    if board.scores:
        texts["pairs.csv"] = as_csv(board.scores.pairs())
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")
    curves = [("learning-curves", own.figure) for own in learning_sections(boards)]
    for name, figure in (*((name, own.wide) for name, own in board.figures.items()), *curves):
        (folder / f"{name}.svg").write_bytes(figure)


def _page(boards: list[Board]) -> str:
    quoted = shipped_specs()["quickstart"].with_name("reported-by-papers.csv")
    return render_report(boards, pd.read_csv(quoted, dtype=str, keep_default_na=False))


def report_boards(client: "MlflowClient", recorded: Boards, images: bool) -> list[Board]:
    def details(run_id: str) -> Details:
        data, files = recorded.runs[run_id].data, recorded.files(run_id)
        curves = {
            name: [(point.step, point.value) for point in client.get_metric_history(run_id, name)]
            for name in data.metrics
            if name.startswith("fold-") and f"{TAG}imported" not in data.tags
        }
        views = (
            _views(files, recorded.ids_of(run_id)) if images and TAG + VIEWS in data.tags else []
        )
        searched = files.names("search") if data.tags.get(f"{TAG}tuned") == "true" else []
        plots = [files.read(name) for name in searched if name.endswith(".png")]
        return Details(data.metrics, data.tags.get(f"{TAG}hardware", ""), curves, views, plots)

    boards = []
    for rows, scores in recorded.with_scores(labels=True):
        shown = rows.dropna(subset="rank") if scores else rows[:0]
        own = dict(zip(shown["method"], for_each(details, shown["run_id"]), strict=True))
        groups = recorded.subgroups(*rows.iloc[0][["dataset", "board"]])
        parts = {name: split_scores(scores, cells) for name, cells in groups.items() if scores}
        shared = parts if images else safe_to_share(parts)
        withheld = any(len(shared.get(column, ())) < len(parts[column]) for column in parts)
        stressed, rescanned = _stressed(recorded, shown), _rescanned(recorded, shown, scores)
        boards.append(Board(rows, scores, own, shared, withheld, stressed, rescanned))
    return boards


def _stressed(recorded: Boards, rows: pd.DataFrame) -> dict[str, Stressed]:
    told = {row.method: recorded.stresses(row.run_id) for row in rows.itertuples()}
    return {
        name: Stressed(strength, recorded.under_stress(rows, name), failures)
        for name, strength in STRENGTHS.items()
        if (failures := {method: own[name] for method, own in told.items() if name in own})
    }


def _rescanned(recorded: Boards, rows: pd.DataFrame, scores: Scores | None) -> int:
    """Consecutive pairs are a person's two sides. An imported run has no spec to tell by."""
    own = rows["run_id"][rows["imported"] == ""]
    if not (scores and len(own) and (count := rescanned_subjects(scores))):
        return 0
    if own_tags(recorded.runs[own.iloc[0]]).get("paired") == "true":
        return 0
    spec = yaml.safe_load(recorded.files(own.iloc[0]).read("spec.yaml"))
    return 0 if spec["dataset"].get("subjects") == "consecutive-pairs" else count


def _views(files: RunFiles, ids: Aliases) -> list[CaseView]:
    return [
        CaseView(
            role,
            ids.case(facts["case"]),
            facts["dice"],
            files.read(f"{VIEWS}/{role}-overlay.webp"),
            files.read(f"{VIEWS}/{role}-distances.webp"),
            facts.get("key", {}),
        )
        for role, facts in json.loads(files.read(f"{VIEWS}/cases.json")).items()
    ]
