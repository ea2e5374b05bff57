"""Lets two groups with the same data compare their methods, without sharing scans."""

from pathlib import Path

import pandas as pd

from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home, PathLike
from atlasbench.tracking.client import opened
from atlasbench.tracking.experiments import open_experiment
from atlasbench.tracking.read.boards import Boards, Choice, opened_boards
from atlasbench.tracking.sharing.runs import (
    import_run,
    imported_label,
    require_same_cases,
    shared_runs,
)
from atlasbench.tracking.sharing.score_files import read_scores, write_scores


def export_scores(
    output: PathLike,
    *,
    home: PathLike | None = None,
    dataset: Choice = None,
    board: Choice = None,
) -> Path:
    """Write the ranked runs' scores and costs to a JSON file, which is packed if it ends in .gz.

    >>> atlasbench.export_scores("ours.json.gz").name
    'ours.json.gz'
    """
    state = Home.find(home)
    with opened_boards(state, dataset, board) as boards:
        runs = shared_runs(boards)
    if not runs:
        raise InputError(f"{state.root} holds no such results of its own. Check --home.")
    write_scores(Path(output), runs)
    return Path(output)


def import_scores(
    file: PathLike, *, source: str | None = None, home: PathLike | None = None
) -> pd.DataFrame:
    """Add a file's runs to the boards as `METHOD @ SOURCE`, and return what became of each.

    `source` is by default the file's name.

    >>> file = atlasbench.export_scores("ours.json")
    >>> sorted(atlasbench.import_scores(file, home="theirs")["method"])
    ['majority-vote @ ours', 'map @ ours']
    """
    path, state, rows = Path(file), Home.find(home), []
    runs, source = read_scores(path), (source or path.name.partition(".")[0]).strip()
    if not 0 < len(source) <= 100:
        raise InputError("give --source a name of up to 100 characters for whoever sent the file.")
    state.create()
    with opened(state) as client:
        boards = Boards.of(client)
        ranked = boards.table.query("status == 'complete'").sort_values("imported")
        known = ranked.drop_duplicates("board").set_index("board")
        cases = {
            name: boards.files(known["run_id"][name]).cases()
            for name in {r.board for r in runs} & {*known.index}
        }
        for run in runs:
            require_same_cases(run, cases.setdefault(run.board, run.scores.table()), path)
            if imported_label(run, source) in {*ranked.query("imported == ''")["method"]}:
                raise InputError(
                    f"'{imported_label(run, source)}' names your own run. Choose another --source."
                )
        for run in runs:
            dataset, status = known["dataset"].get(run.board, run.dataset), "made here"
            if run.id not in boards.runs:
                experiment = open_experiment(state, dataset)
                with state.locked("record"):
                    is_new = import_run(client, experiment, run, source, boards) not in boards.runs
                status = "imported" if is_new else "imported before"
            labelled = run.labelled and run.labelled[0]
            rows.append((dataset, run.board, imported_label(run, source), status, labelled))
    has_own = (ranked["imported"] == "").any()
    if has_own and (apart := sorted({run.board for run in runs} - {*known.index})):
        warn(
            f"the boards {', '.join(apart)} do not match yours: their scans, case ids, split, "
            "scored labels or tolerance differ."
        )
    table = pd.DataFrame(rows, columns=["dataset", "board", "method", "status", "labelled"])
    return table.astype({"labelled": "Int64"})
