"""Writes a recorded run's model to a file, or to MLflow's model registry."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from atlasbench.errors import InputError, warn
from atlasbench.io.home import Home, PathLike
from atlasbench.model.fitted import FittedModel
from atlasbench.store import Store
from atlasbench.tracking.client import opened
from atlasbench.tracking.read.models import RecordedModel, recorded_model
from atlasbench.tracking.read.past_runs import find_run
from atlasbench.tracking.write.models import register_fitted


def export(
    run: str,
    output: PathLike,
    *,
    fold: int | None = None,
    data: PathLike | None = None,
    storage: str | None = None,
    home: PathLike | None = None,
) -> Path:
    """Write a run's preparation, weights and atlases to one file, which `predict` takes.

    `fold` is the run's first unless given. Atlases come from the store, or else from the run's
    dataset, whose present place `data` gives if it has moved.

    >>> atlasbench.export("majority-vote", "vote.atlasbench").name
    'vote.atlasbench'
    """
    with model_of_run(run, Home.find(home), fold, data, storage, to_pass_on=True) as (model, _):
        model.save(Path(output))
    _warn_of_scans(output, model)
    return Path(output)


def register_model(
    run: str,
    name: str,
    *,
    fold: int | None = None,
    data: PathLike | None = None,
    storage: str | None = None,
    home: PathLike | None = None,
) -> str:
    """Put what `export` writes into MLflow's model registry, and return the new version's URI.

    >>> atlasbench.register_model("majority-vote", "vote")
    'models:/vote/1'
    """
    if not name.strip() or {"/", ":", "@"} & {*name}:
        raise InputError(f"a model cannot be called '{name}'. Choose a name without /, : or @.")
    state = Home.find(home)
    found = model_of_run(run, state, fold, data, storage, to_pass_on=True)
    with found as (model, record), opened(state) as client:
        version = register_fitted(client, record.run.id, model, name, record.spec.plugins)
    _warn_of_scans(uri := f"models:/{name}/{version}", model)
    return uri


@contextmanager
def model_of_run(
    wanted: str,
    home: Home,
    fold: int | None,
    data: PathLike | None,
    storage: str | None,
    plugins: Sequence[PathLike] = (),
    *,
    to_pass_on: bool = False,
) -> Iterator[tuple[FittedModel, RecordedModel]]:
    """A run's model, in a temporary store that lasts for the `with` block."""
    where = home, Store(storage or home.store), fold, data, plugins
    with (
        recorded_model(find_run(home, wanted), *where) as record,
        tempfile.TemporaryDirectory(prefix="atlasbench-model-") as scratch,
    ):
        yield record.load(Store(scratch), trust=True, to_pass_on=to_pass_on), record


def _warn_of_scans(output: object, model: FittedModel) -> None:
    if model.backend.runs_a_program:
        warn(f"{output} runs another program, so using it needs --trust.")
    if held := _anatomy_in(model):
        tells = " Its fingerprints tell whether a scan is of a person that it learnt from."
        warn(f"{output} {held}{tells * bool(model.lineage.anatomies)}")


def _anatomy_in(model: FittedModel) -> str:
    preparation = model.preparation
    if model.atlas_ids:
        return (
            f"holds {len(model.atlas_ids)} scans, its atlases, with their labels. "
            "Share it only with those who may see the dataset."
        )
    if preparation.template:
        return "holds a template, which is a scan or a mean of up to ten scans."
    if any(own.setup.recipe != "own" for own in model.segmenters):
        return "may hold a coarse mean of up to 20 training scans, and of their labels."
    if preparation.typical:
        return f"holds a mean of {len(preparation.examples)} scans, used to check new ones."
    return ""
