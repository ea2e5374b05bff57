"""Reads results back, from MLflow alone."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from atlasbench.errors import InputError, warn
from atlasbench.io.files import file_name, writing
from atlasbench.io.home import Home, PathLike
from atlasbench.tracking.client import opened
from atlasbench.tracking.layout import (
    CALIBRATION,
    CASE_COLUMNS,
    LABELLED,
    labelled_folder,
    predictions_of,
    stress_table,
)
from atlasbench.tracking.read.boards import Boards, Choice, opened_boards
from atlasbench.tracking.transfer import download
from atlasbench_dashboards.metrics import METRICS
from atlasbench_dashboards.overall import overall_table

_PAIR_COLUMNS = [
    "method",
    "other",
    "subjects",
    "difference",
    "p",
    "p_holm",
    "different",
    "detectable",
    "difference_low",
    "difference_high",
]


def leaderboard(
    *,
    rank_by: str = "dice",
    by: str | None = None,
    overall: bool = False,
    home: PathLike | None = None,
    dataset: Choice = None,
    board: Choice = None,
    methods: Choice = None,
) -> pd.DataFrame:
    """Return a row for each method on each board, or in each subgroup of the column `by`.

    Only complete runs have a rank. A method shows its latest settings; `runs` counts the settings
    that were tested under its label. With `overall`, a method has one row and one rank over all
    datasets.

    >>> sorted(atlasbench.leaderboard(dataset="heads")["method"])
    ['majority-vote', 'map']
    """
    metric = rank_by.strip().lower().replace("-", "_")
    if (metric := f"{metric}_mm" if f"{metric}_mm" in METRICS else metric) not in METRICS:
        raise InputError(f"cannot rank by '{rank_by}'. Choose from: {', '.join(METRICS)}.")
    if overall and by is not None:
        raise InputError("subgroups have no overall rank. Drop --overall or --by.")
    with opened_boards(Home.find(home), dataset, board, methods) as boards:
        if overall:
            return overall_table([*boards.with_scores(rank_by=metric)])
        if by is None:
            return boards.leaderboard(metric)
        return boards.by_subgroup(by.strip().lower(), metric)


def results(
    *,
    home: PathLike | None = None,
    dataset: Choice = None,
    board: Choice = None,
    methods: Choice = None,
    predictions: PathLike | None = None,
    stress: bool = False,
) -> pd.DataFrame:
    """Return a row for each method, repeat, case and label.

    Label maps go to `predictions/<method>/`, and others to `labelled-N/` and `repeat-R/` in it.
    With `stress`, the rows are those of the degraded scans, and a column names their stress.

    >>> atlasbench.results().groupby("method")["case"].nunique().to_dict()
    {'majority-vote': 2, 'map': 2}
    """
    if stress and predictions is not None:
        raise InputError("the label maps of degraded scans are not recorded. Drop --predictions.")
    with opened_boards(Home.find(home), dataset, board, methods) as boards:
        runs = boards.table
        runs = runs[runs["cases"] > 0].drop_duplicates(["dataset", "board", LABELLED, "method"])
        if predictions is not None and runs.duplicated([LABELLED, "method"]).any():
            raise InputError(
                "one method is on several boards, so its label maps would overwrite each other. "
                f"Choose one with --board: {', '.join(runs['board'].unique())}."
            )
        tables = []
        for run in runs.itertuples():
            own = _stressed_cases(boards, run) if stress else [boards.cases(run.run_id)]
            tables += [table.assign(dataset=run.dataset, labelled=run.labelled) for table in own]
            if predictions is not None and not run.imported:
                repeats = own[0]["repeat"].unique()
                _copy_label_maps(Home.find(home), boards, run, repeats, Path(predictions))
    return _stacked(tables, [*CASE_COLUMNS, LABELLED, *["stress"] * stress, CALIBRATION])


def compare(
    *,
    per_label: bool = False,
    home: PathLike | None = None,
    dataset: Choice = None,
    board: Choice = None,
    methods: Choice = None,
) -> pd.DataFrame:
    """Test each pair of ranked methods for a difference in Dice, on each board or each label.

    `different` is empty where the subjects or the repeats are too few to tell.

    >>> atlasbench.compare()[["subjects", "different"]].values.tolist()
    [[2, <NA>]]
    """
    with opened_boards(Home.find(home), dataset, board, methods) as boards:
        tables = [
            scores.pairs(per_label=per_label).assign(**rows.iloc[0][["dataset", "board", LABELLED]])
            for rows, scores in boards.with_scores(labels=per_label)
            if scores
        ]
    columns = ["dataset", "board", *(["label", "label_name"] * per_label), *_PAIR_COLUMNS]
    return _stacked(tables, [*columns, LABELLED])


def report(
    output: PathLike,
    *,
    images: bool = True,
    home: PathLike | None = None,
    dataset: Choice = None,
    board: Choice = None,
    methods: Choice = None,
) -> Path:
    """Write one HTML file that works offline. Without `images`, it shows no scan or small group.

    >>> atlasbench.report("report.html", images=False).name
    'report.html'
    """
    # Only now, because a leaderboard needs no plotting library.
    from atlasbench.reporting.board_report import report_page

    page = report_page(Home.find(home), dataset, board, methods, images=images)
    with writing(Path(output)) as partial:
        partial.write_text(page, "utf-8")
    return Path(output)


def _stacked(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
    return table[columns].astype({LABELLED: "Int64"})


def _stressed_cases(boards: Boards, run: Any) -> list[pd.DataFrame]:
    tables = []
    for stress, failure in boards.stresses(run.run_id).items():
        if failure:
            warn(f"{run.method} has no rows under {stress}: {failure}")
        else:
            table = boards.cases(run.run_id, name=stress_table(stress))
            tables.append(table.assign(stress=stress))
    return tables


def _copy_label_maps(
    home: Home, boards: Boards, run: Any, repeats: Iterable[int], folder: Path
) -> None:
    if not boards.files(run.run_id).names(predictions_of(0)):
        raise InputError(
            f"the label maps of '{run.method}' were not sent to the shared server. Set "
            "report.images: true and run its spec again, which repeats no work."
        )
    folder /= Path(
        file_name(run.method), "" if pd.isna(run.labelled) else labelled_folder(run.labelled)
    )
    for repeat in repeats:
        with opened(home) as client, tempfile.TemporaryDirectory(prefix="atlasbench-") as scratch:
            maps = download(client, run.run_id, predictions_of(repeat), Path(scratch))
            for alias, case in boards.ids_of(run.run_id).cases.items():
                if (path := maps / f"{alias}.nii.gz").exists():
                    path.rename(maps / f"{file_name(case)}.nii.gz")
            _copy_folder(maps, folder / (f"repeat-{repeat}" if repeat else ""))


def _copy_folder(source: Path, destination: Path) -> None:
    try:
        shutil.copytree(source, destination, dirs_exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {destination}: {error}. Choose another.") from error
