"""Shows a spec's reference results on its board, and says which are of other code than today's."""

from pathlib import Path

from atlasbench.benchmark.plan import Plan
from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home
from atlasbench.model.versions import code_digest
from atlasbench.plugins.finding import find_method
from atlasbench.tracking.client import TAG, opened
from atlasbench.tracking.experiments import open_experiment
from atlasbench.tracking.layout import OUTDATED
from atlasbench.tracking.read.boards import Boards
from atlasbench.tracking.sharing.runs import import_run
from atlasbench.tracking.sharing.score_files import SharedRun, read_scores
from atlasbench_dashboards.notes import REFERENCE


def add_reference(home: Home, path: Path, plan: Plan) -> None:
    dataset, board = plan.dataset.name, plan.board
    if not (runs := [run for run in read_scores(path) if run.board == board]):
        warn(
            f"the reference results of {dataset} are not shown: they are of other scans, or of "
            "another split, other scored labels or another tolerance."
        )
        return
    experiment = open_experiment(home, dataset)
    with home.locked("record"), opened(home) as client:
        boards = Boards.of(client)
        for run in (run for run in runs if run.id not in boards.runs):
            named = run.model_copy(update={"dataset": dataset})
            run_id = import_run(client, experiment, named, REFERENCE, boards)
            client.set_tag(
                run_id, TAG + OUTDATED, str(_is_outdated(run, plan.spec.plugins)).lower()
            )


def _is_outdated(run: SharedRun, plugins: list[Path]) -> bool:
    """Nothing is known of a method that is not installed here."""
    try:
        parts = (own.rsplit(":", 3) for own in run.tags.get("code", "").split())
        return any(
            code_digest(find_method(name, plugins), engine, recipe) != then
            for name, engine, recipe, then in parts
        )
    except (InputError, ValueError):
        return False
