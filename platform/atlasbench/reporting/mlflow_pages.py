"""Keeps each board's report, and the overall rank, up to date in MLflow."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home
from atlasbench.reporting.board_report import report_boards, write_report_folder
from atlasbench.store import digest
from atlasbench.tracking.client import TAG, opened
from atlasbench.tracking.experiments import experiment_called
from atlasbench.tracking.layout import OUTDATED, REPORT, VIEWS
from atlasbench.tracking.overview import (
    EDITION,
    OVERVIEW,
    RANK_OF,
    REPORT_OF,
    report_key,
    runs_tagged,
    write_overall,
)
from atlasbench.tracking.read.boards import Boards
from atlasbench.tracking.run_files import RunFiles
from atlasbench_dashboards.overall import overall_table

_IMAGES = f"{TAG}images"


@contextmanager
def or_else_told(tell: Callable[[str], None], page: str) -> Iterator[None]:
    """A page that cannot be made stops nothing else."""
    try:
        yield
    except InputError as error:
        tell(f"{page} is not up to date in MLflow: {error}")


def refresh_pages(home: Home) -> None:
    """After runs may have been deleted, restored or imported."""
    home.create()
    with opened(home) as client:
        table, held = Boards.of(client).table, runs_tagged(client, REPORT_OF)
    for dataset, board in dict.fromkeys(zip(table["dataset"], table["board"], strict=True)):
        held.pop(report_key(dataset, board), None)
        with or_else_told(warn, f"the report of {dataset}"):
            refresh_report(home, dataset, board)
    for key, run in held.items():
        with or_else_told(warn, f"the report of {key}"), opened(home) as client:
            RunFiles(client.tracking_uri, run).remove(REPORT)
            client.delete_run(run.info.run_id)
    with or_else_told(warn, "the overall rank"):
        refresh_overall(home)


def refresh_report(home: Home, dataset: str, board: str, *, images: bool | None = None) -> None:
    """Put a board's report and figures into a run of their own, which outlives any method's.

    Without `images`, it has pictures if the last report had, or else if its runs have.
    """
    with home.locked("record"), opened(home) as client:
        recorded, key = Boards.of(client, dataset, board), report_key(dataset, board)
        table, runs = recorded.table, recorded.runs_of(dataset, board)
        holder = runs_tagged(client, REPORT_OF).get(key)
        told = holder.data.tags if holder else {}
        if images is None:
            images = told.get(_IMAGES, str(any(TAG + VIEWS in r.data.tags for r in runs))) == "True"
        rows = table[["run_id", "status", OUTDATED]].to_numpy().tolist()
        stresses = [recorded.stresses(run_id) for run_id in table["run_id"]]
        edition = digest(rows, stresses, images, recorded.subgroups(dataset, board))
        if told.get(EDITION) == edition or not (holder or table["rank"].notna().any()):
            return
        with tempfile.TemporaryDirectory(prefix="atlasbench-report-") as name:
            write_report_folder(Path(name), report_boards(client, recorded, images))
            if holder:
                RunFiles(client.tracking_uri, holder).remove(REPORT)
            else:
                # Beside its methods, so that whatever guards or deletes them covers its pictures.
                experiment = experiment_called(client, home, dataset)
                holder = client.create_run(experiment, None, {REPORT_OF: key}, f"report of {key}")
            client.log_artifacts(holder.info.run_id, name, REPORT)
        client.set_tag(holder.info.run_id, _IMAGES, str(images))
        client.set_tag(holder.info.run_id, EDITION, edition)
        client.set_terminated(holder.info.run_id)
        # Runs of formats 1 and 2 may hold one, which is now out of date.
        for run in (run for run in runs if TAG + REPORT in run.data.tags):
            with suppress(OSError):
                recorded.files(run.info.run_id).remove(REPORT)
            client.delete_tag(run.info.run_id, TAG + REPORT)


def refresh_overall(home: Home) -> None:
    """There is none until a second dataset has results."""
    with home.locked("record"), opened(home) as client:
        boards = Boards.of(client)
        if boards.table["dataset"].nunique() > 1 or runs_tagged(client, RANK_OF):
            table = overall_table([*boards.with_scores()])
            write_overall(client, experiment_called(client, home, OVERVIEW), table)
