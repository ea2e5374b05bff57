"""Reads the runs and the exported files that a spec's trainings start from."""

import hashlib
import tempfile
from contextlib import ExitStack
from pathlib import Path

from atlasbench.errors import InputError
from atlasbench.io.home import Home
from atlasbench.model.configured import configure_methods
from atlasbench.model.fitted import FittedModel
from atlasbench.model.lineage import Start
from atlasbench.spec.keys import Spec
from atlasbench.stages.states import load_state, reading_state
from atlasbench.store import Entry, Store, digest
from atlasbench.tracking.read.models import recorded_model
from atlasbench.tracking.read.past_runs import find_run


def read_starts(spec: Spec, home: Home) -> dict[str, Start]:
    """By what `training.start_from` says. Their weights are in the spec's store afterwards."""
    starts = {}
    for own in configure_methods(spec):
        if (wanted := own.training.start_from) and wanted not in starts:
            try:
                starts[wanted] = _read(wanted, spec, home)
            except InputError as error:
                raise InputError(f"method '{own.label}': training.start_from: {error}") from error
    return starts


def _read(wanted: str, spec: Spec, home: Home) -> Start:
    home.create()
    store = Store(spec.storage or home.store)
    with ExitStack() as stack:
        scratch = Store(stack.enter_context(tempfile.TemporaryDirectory(prefix="atlasbench-")))
        if Path(wanted).is_file():
            model = FittedModel.load(Path(wanted), scratch, spec.plugins)
            return _as_start(model, f"an exported {model.setup.method.name}", store)
        # Or a spec that is run again would start from its own result.
        run = find_run(home, wanted, unless_started_from=wanted)
        record = stack.enter_context(recorded_model(run, home, store))
        title = f"{run.tags['label']} on {run.tags['dataset']} (run {run.id[:8]})"
        return _as_start(record.load(scratch, trust=False, to_pass_on=True), title, store)


def _as_start(model: FittedModel, title: str, store: Store) -> Start:
    from atlasbench.training.warm_start import named_weights
    from atlasbench_registry.network import Network, NetworkParams

    network, params = model.setup.instantiate(), model.setup.params
    if not (isinstance(network, Network) and model.state):
        raise InputError(f"{title} is no network, so it has no weights to start from.")
    with reading_state(network.name, trust=False):
        load_state(network, model.store, model.state)
    key = f"train/{digest('start', model.state.digest)}"
    if not store.has(key):
        weights = {name: own.numpy() for name, own in named_weights(network).items()}
        store.put(key, Entry(weights), compress=False)
    # Under keys of our own: those of a file could be any, and replace a result.
    contents = map(model.store.packed, model.lineage.anatomies)
    anatomies = {f"check/{hashlib.sha256(own).hexdigest()[:32]}": own for own in contents}
    for missing in store.missing(anatomies):
        store.put_packed(missing, anatomies[missing])
    of_a_training = {*NetworkParams.model_fields, *params.prediction_only, *params.relative_to_spec}
    return Start(
        title=title,
        method=network.name,
        params=params.model_dump(mode="json", exclude=of_a_training),
        class_names=model.setup.task.class_names,
        weights=key,
        lineage=model.lineage.model_copy(update={"anatomies": [*anatomies]}),
    )
