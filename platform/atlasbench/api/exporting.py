"""Gathers what a recorded run needs to segment a new scan."""

import json
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from atlasbench.benchmark.plan import Plan
from atlasbench.errors import InputError, warn
from atlasbench.io.files import file_name
from atlasbench.io.home import Home, PathLike
from atlasbench.model.archive import write_archive
from atlasbench.model.configured import configure_methods
from atlasbench.model.description import (
    MODEL_FORMAT,
    Description,
    ReferenceData,
    describe_method,
    usual_volumes,
)
from atlasbench.plugins.finding import find_method
from atlasbench.plugins.programs.command import Command
from atlasbench.plugins.programs.nnunet import NnUNet
from atlasbench.spec.loading import load_spec
from atlasbench.stages.prepare.typical_scan import BuildTypicalScan
from atlasbench.stages.runners import LocalRunner
from atlasbench.store import Store
from atlasbench.tracking.client import opened
from atlasbench.tracking.layout import MODEL
from atlasbench.tracking.read.past_runs import PastRun, find_run, plan_again
from atlasbench.tracking.transfer import download
from atlasbench.tracking.write.models import EXPORTED, register_exported
from atlasbench_registry.provenance import code_hash, source_hash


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
    description, _ = write_export(run, Path(output), Home.find(home), fold, data, storage)
    _warn_of_scans(output, description)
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
    with tempfile.TemporaryDirectory(prefix="atlasbench-export-") as folder:
        archive = Path(folder, EXPORTED)
        description, plugins = write_export(run, archive, state, fold, data, storage)
        with opened(state) as client:
            version = register_exported(client, find_run(state, run).id, archive, name, plugins)
    _warn_of_scans(uri := f"models:/{name}/{version}", description)
    return uri


def _warn_of_scans(output: object, description: Description) -> None:
    supplies = description.supplies or ReferenceData()
    if description.method in (Command.name, NnUNet.name):
        warn(f"{output} runs another program, so whoever uses it must consent, with --trust.")
    elif supplies.order:
        warn(
            f"{output} holds {len(supplies.order)} scans, its atlases, with their labels and case "
            "ids. Share it only with those who may see the dataset."
        )
    elif supplies.template:
        warn(f"{output} holds a template, which is a scan or a mean of up to ten scans.")
    elif description.recipe != "own":
        warn(f"{output} may hold a coarse mean of up to 20 training scans, and of their labels.")
    elif supplies.typical:
        warn(f"{output} holds a mean of {len(description.examples)} scans, to check new ones by.")


def write_export(
    wanted: str,
    output: Path,
    home: Home,
    fold: int | None,
    data: PathLike | None,
    storage: str | None,
) -> tuple[Description, list[Path]]:
    """Return what it wrote, and the plugin files of the run's spec."""
    run = find_run(home, wanted)
    if "imported" in run.tags:
        raise InputError(f"the run {run} was imported as its scores, with no method to use.")
    if run.tags["status"] in ("failed", "skipped"):
        raise InputError(f"the run {run} has no method to use: {run.tags['reason']}")
    with tempfile.TemporaryDirectory(prefix="atlasbench-export-") as name:
        with opened(home) as client:
            listed = {artifact.path for artifact in client.list_artifacts(run.id)}
            for artifact in listed & {"spec.yaml", "splits.json", MODEL, "search"}:
                download(client, run.id, artifact, Path(name))
        return export_record(
            run, Path(name), output, home, Store(storage or home.store), fold, data
        )


def export_record(
    run: PastRun,
    folder: Path,
    output: Path,
    home: Home,
    store: Store,
    fold: int | None,
    data: PathLike | None,
    plugins: Sequence[Path] = (),
) -> tuple[Description, list[Path]]:
    """As `write_export`, from a copy of the run's artifacts. `plugins` replace its spec's."""
    folds = _folds(folder)
    fold = folds[0] if fold is None else fold
    if fold not in folds:
        raise InputError(f"the run {run} has the folds {folds}, not {fold}.")
    if plugins:
        spec = yaml.safe_load((path := _spec_file(run, folder, fold)).read_text("utf-8"))
        path.write_text(yaml.safe_dump(spec | {"plugins": [str(p.absolute()) for p in plugins]}))
    description = _described(run, folder, fold, home, store, data)
    files = load_spec(_spec_file(run, folder, fold)).plugins
    method = find_method(description.method, files)
    if method.kind() != "program":
        with suppress(InputError):
            _add_typical_scan(
                description, store, lambda: _plan(run, folder, fold, home, data), fold
            )
    if run.tags.get("code_hash") == code_hash(method):
        # A hash of the text would change if the plugin were reworded.
        description.source_hash = source_hash(method)
    write_archive(output, description, folder / MODEL / f"fold-{fold}" / "state", store)
    return description, files


def _add_typical_scan(
    description: Description, store: Store, find_plan: Callable[[], Plan], fold: int
) -> None:
    """It is made now, so that no benchmark pays for it."""
    job, runner = BuildTypicalScan(tuple(description.examples)), LocalRunner(store)
    if not job.images or (not store.has(job.key) and store.missing(job.images)):
        plan = find_plan()
        scans = plan.scans(plan.methods[0], plan.fold(fold))
        runner.run("prepare", scans.examples)
        job, description.examples = scans.typical, list(scans.typical.images)
        description.volumes = usual_volumes(scans, description.ids)
    runner.run("average the training scans", [job])
    description.supplies = description.supplies or ReferenceData()
    description.supplies.typical = job.key


def _spec_file(run: PastRun, folder: Path, fold: int) -> Path:
    winner = folder / "search" / f"{file_name(run.tags['label'])}-fold-{fold}.yaml"
    return winner if winner.is_file() else folder / "spec.yaml"


def _plan(run: PastRun, folder: Path, fold: int, home: Home, data: PathLike | None) -> Plan:
    return plan_again(run, _spec_file(run, folder, fold), _folds(folder), home, data)


def _folds(folder: Path) -> list[int]:
    return [fold["index"] for fold in json.loads((folder / "splits.json").read_text())]


def _described(
    run: PastRun, folder: Path, fold: int, home: Home, store: Store, data: PathLike | None
) -> Description:
    (configured,) = configure_methods(load_spec(_spec_file(run, folder, fold)))
    model = folder / MODEL / f"fold-{fold}"
    if configured.method.kind() == "external":
        raise InputError(f"the run {run} holds another tool's label maps, and no method to use.")
    if configured.learns and not model.is_dir():
        raise InputError(f"fold {fold} of the run {run} was not trained. Choose another --fold.")
    kept: dict[str, object] = {"source_hash": run.tags["source_hash"]}
    if model.is_dir():
        stored = Description.model_validate_json((model / "model.json").read_text("utf-8"))
        if stored.format > MODEL_FORMAT:
            raise InputError(f"the run {run} is from a newer atlasbench. Upgrade to use it.")
        # A description without supplies has only the parameters that training saw.
        stored.params = configured.params.model_dump(mode="json")
        supplies = stored.supplies or (None if configured.method.needs.atlases else ReferenceData())
        if supplies is not None and not store.missing(supplies.entries()):
            return stored
        kept["task"] = stored.task
    plan = _plan(run, folder, fold, home, data)
    described = describe_method(
        plan, plan.methods[0], plan.fold(fold), store, LocalRunner(store).run
    )
    return described.model_copy(update=kept)
