"""Builds the report from MLflow alone, and keeps each board's own there."""

import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from atlasbench.errors import InputError
from atlasbench.files import writing
from atlasbench.home import Home, PathLike
from atlasbench.spec.loading import shipped_specs
from atlasbench.store import digest
from atlasbench.tracking.client import TAG, has_record, opened
from atlasbench.tracking.layout import REPORT, VIEWS
from atlasbench.tracking.run_files import RunFiles, for_each
from atlasbench.tracking.standings import Standings
from atlasbench_dashboards.formats import as_csv, render_leaderboard
from atlasbench_dashboards.report import Board, CaseView, Details, render_report

if TYPE_CHECKING:
    from mlflow import MlflowClient


def report(
    output: PathLike,
    *,
    images: bool = True,
    home: PathLike | None = None,
    dataset: str | None = None,
    board: str | None = None,
) -> Path:
    """Write one HTML file that works offline. Without `images`, it shows no scan."""
    state, boards = Home.find(home), []
    if has_record(state):
        with opened(state) as client:
            boards = _boards(client, Standings(client, dataset, board), images)
    if not boards:
        raise InputError(f"{state.root} holds no such results. Run a benchmark, or check --home.")
    with writing(Path(output)) as partial:
        partial.write_text(_page(boards), "utf-8")
    return Path(output)


def refresh_report(home: Home, dataset: str, board: str, *, images: bool) -> None:
    """Put a board's report and figures with the run that leads it, the top row of MLflow's view."""
    with home.locked("record"), opened(home) as client:
        standings = Standings(client, dataset, board)
        table = standings.table
        if table["rank"].isna().all():
            return
        leader, edition = table["run_id"][0], digest(list(table["run_id"]), images)
        holders = {
            run_id: tags[TAG + REPORT]
            for run_id, run in standings.runs.items()
            for tags in [run.data.tags]
            if (tags[f"{TAG}dataset"], tags[f"{TAG}board"]) == (dataset, board)
            and TAG + REPORT in tags
        }
        if holders == {leader: edition}:
            return
        (own,) = _boards(client, standings, images)
        with tempfile.TemporaryDirectory(prefix="atlasbench-report-") as name:
            _write_folder(Path(name), own)
            client.log_artifacts(leader, name, REPORT)
        client.set_tag(leader, TAG + REPORT, edition)
        for run_id in holders.keys() - {leader}:
            standings.files(run_id).remove(REPORT)
            client.delete_tag(run_id, TAG + REPORT)


def _write_folder(folder: Path, board: Board) -> None:
    texts = {"report.html": _page([board]), "board.csv": as_csv(board.rows.drop(columns="current"))}
    texts["board.tex"] = render_leaderboard(board.rows, "latex")
    if board.scores:
        texts["pairs.csv"] = as_csv(board.scores.pairs())
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")
    for name, figure in board.figures.items():
        (folder / f"{name}.svg").write_bytes(figure)


def _page(boards: list[Board]) -> str:
    quoted = shipped_specs()["quickstart"].with_name("reported-by-papers.csv")
    return render_report(boards, pd.read_csv(quoted, dtype=str, keep_default_na=False))


def _boards(client: "MlflowClient", standings: Standings, images: bool) -> list[Board]:
    def details(run_id: str) -> Details:
        data, files = standings.runs[run_id].data, standings.files(run_id)
        curves = {
            name: [(point.step, point.value) for point in client.get_metric_history(run_id, name)]
            for name in data.metrics
            if name.startswith("fold-")
        }
        views = _views(files) if images and data.tags.get(TAG + VIEWS) == "true" else []
        searched = files.names("search") if data.tags.get(f"{TAG}tuned") == "true" else []
        plots = [files.read(name) for name in searched if name.endswith(".png")]
        return Details(data.metrics, data.tags.get(f"{TAG}hardware", ""), curves, views, plots)

    boards = []
    for rows, scores in standings.boards(labels=True):
        shown = rows.dropna(subset="rank") if scores else rows[:0]
        own = dict(zip(shown["method"], for_each(details, shown["run_id"]), strict=True))
        boards.append(Board(rows, scores, own))
    return boards


def _views(files: RunFiles) -> list[CaseView]:
    return [
        CaseView(
            role,
            facts["case"],
            facts["dice"],
            *(files.read(f"{VIEWS}/{role}-{kind}.webp") for kind in ("overlay", "distances")),
        )
        for role, facts in json.loads(files.read(f"{VIEWS}/cases.json")).items()
    ]
