"""Checks a dataset, and fetches a freely hosted one."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from atlasbench.benchmark.planning import (
    folds_of,
    plan_on,
    read_spec,
    with_external_label_maps,
    with_further_scans,
    with_one_split,
)
from atlasbench.benchmark.repeats import labelled_plans
from atlasbench.data.cases import Dataset, Finding
from atlasbench.data.fetching import SUITE, fetch
from atlasbench.data.fetching.catalogue import DOWNLOADS
from atlasbench.data.loading import survey_dataset
from atlasbench.data.summary import label_table, overview
from atlasbench.errors import InputError
from atlasbench.io.home import Home, PathLike
from atlasbench.io.progress import Display
from atlasbench.spec.keys import Spec


@dataclass(frozen=True)
class DataCheck:
    """What `check_data` found. `errors` and `warnings` word the `findings`, alike ones grouped."""

    overview: dict[str, object]
    labels: pd.DataFrame
    findings: list[Finding]
    errors: list[str]
    warnings: list[str]


def check_data(
    path: PathLike,
    *,
    data: PathLike | None = None,
    overrides: Mapping[str, object] | None = None,
    home: PathLike | None = None,
) -> DataCheck:
    """Read every case of a dataset's folder, a manifest or a spec, and list every problem.

    >>> check = atlasbench.check_data("manifest.csv")
    >>> check.overview["cases"], check.errors
    (6, [])
    """
    with Display().waiting("checking the data"):
        spec, has_spec = read_spec(path, data, overrides, Home.find(home))
        survey = survey_dataset(spec, Home.find(home), None)
        if not survey.messages("error"):
            survey.findings.extend(
                _refusals(spec, survey.dataset, Home.find(home), has_spec=has_spec)
            )
    messages = survey.messages("error"), survey.messages("warning")
    return DataCheck(overview(survey), label_table(survey), survey.findings, *messages)


def _refusals(spec: Spec, dataset: Dataset, home: Home, *, has_spec: bool) -> list[Finding]:
    """What `run` would refuse. With no spec, it skips a method that does not fit."""
    try:
        if has_spec:
            plan = plan_on(spec, with_further_scans(dataset, spec, home, None), None, gpu_memory=0)
            labelled_plans(with_external_label_maps(plan, None))
        else:
            folds_of(with_one_split(spec, dataset), dataset)
    except InputError as error:
        return [Finding("error", str(error))]
    return []


def fetch_data(
    name: str,
    output: PathLike | None = None,
    *,
    url: str | None = None,
    checksum: str | None = None,
    home: PathLike | None = None,
) -> Path:
    """Download a dataset into `output` or the home, verify it, and return its folder.

    `url` is a mirror, and `checksum` the MD5 or SHA-256 of one that was packed anew. The name
    `standard` gets that suite's four datasets, and returns the folder that holds them.

    >>> atlasbench.fetch_data("msd-hippocampus", url=mirror, checksum=md5).name
    'Task04_Hippocampus'
    """
    parent = Path(output) if output else Home.find(home).datasets
    if name != SUITE:
        return fetch(name, parent, Display(), url, checksum)
    if url or checksum:
        raise InputError("a mirror is of one dataset. Fetch each by its own name.")
    for each in DOWNLOADS:
        fetch(each, parent, Display())
    return parent
