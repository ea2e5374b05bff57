"""Checks a spec against its data and methods. All bad input is found here, before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from atlasbench.benchmark.plan import Plan
from atlasbench.benchmark.settling import settled, situation
from atlasbench.cluster.gpus import smallest_gpu_here, smallest_gpu_of_each_node
from atlasbench.data.cases import Dataset
from atlasbench.data.checks.spreading import Spread, on_all_cores
from atlasbench.data.loading import load_dataset
from atlasbench.data.other_sites import with_other_sites
from atlasbench.data.splits import Fold, labelled_subjects, make_folds
from atlasbench.data.unlabelled import with_unlabelled
from atlasbench.errors import InputError, StorageError
from atlasbench.io.home import Home, PathLike
from atlasbench.io.limits import require_few_voxels
from atlasbench.model import choices
from atlasbench.model.configured import configure_methods, with_members
from atlasbench.model.lineage import Starts
from atlasbench.plugins.ensemble import EnsembleParams
from atlasbench.plugins.external import checked_label_maps
from atlasbench.plugins.finding import names_that_need_nothing, path_params, warn_of_plugins
from atlasbench.spec.keys import ALL, Spec
from atlasbench.spec.loading import load_specs, names_a_dataset, spec_from, the_only
from atlasbench.spec.suites import name_of, require_known
from atlasbench.stages.prepare.scans import PrepareImage
from atlasbench.store import Store
from atlasbench_registry import External


def read_specs(
    spec: PathLike,
    data: PathLike | None,
    methods: Sequence[str] | None,
    overrides: Mapping[str, object] | None,
    datasets: Sequence[str],
    home: Home,
) -> tuple[list[Spec], bool]:
    """One for each of the `datasets`, or else for each that it lists.

    Also returns False if `spec` names a dataset, which then gets the short list of methods.
    """
    if has_spec := not names_a_dataset(spec, data, overrides or {}):
        specs = load_specs(
            spec, data, methods, overrides, path_params, datasets=datasets, fetched=home.datasets
        )
    elif data:
        raise InputError(f"{spec} is a dataset, and --data names another. Give one of them.")
    else:
        document = {"dataset": {}, "methods": [*choices.SHORT_LIST]}
        specs = [spec_from(document, "--set", Path.cwd(), spec, methods, overrides, path_params)]
        require_known(datasets, [name_of(specs[0])], spec)
    return [*map(with_all_methods, specs)], has_spec


def read_spec(
    spec: PathLike, data: PathLike | None, overrides: Mapping[str, object] | None, home: Home
) -> tuple[Spec, bool]:
    """As `read_specs`, for what takes one dataset at a time."""
    specs, has_spec = read_specs(spec, data, None, overrides, (), home)
    return the_only(specs, spec), has_spec


def with_all_methods(spec: Spec) -> Spec:
    """An entry `all` gives way to the methods that have none, which take its other keys."""
    if not (stands_in := next((entry for entry in spec.methods if entry.name == ALL), None)):
        return spec
    listed = [entry for entry in spec.methods if entry.name != ALL]
    labels = {entry.label or entry.name for entry in listed}
    others = [
        stands_in.model_copy(update={"name": name, "label": None})
        for name in names_that_need_nothing(spec.plugins)
        if name not in labels
    ]
    return spec.model_copy(update={"methods": [*listed, *others]})


def make_plan(
    spec: Spec,
    home: Home,
    *,
    gpu_memory: int | None = None,
    spread: Spread = on_all_cores,
    has_spec: bool = True,
    starts: Starts | None = None,
) -> Plan:
    """On a cluster, `gpu_memory` is that of its GPUs. Without a spec, the split is chosen too."""
    methods = configure_methods(spec)
    warn_of_plugins(spec.plugins)
    home.create()
    try:
        (store := Store(spec.storage or home.store)).require_writable()
    except StorageError as error:
        raise InputError(str(error)) from error
    checks = Store(home.store) if gpu_memory is None else store
    dataset = load_dataset(spec, home, checks, spread)
    spec = spec if has_spec else with_one_split(spec, dataset)
    dataset = with_further_scans(dataset, spec, home, checks, spread)
    if gpu_memory is None:
        wanted = any(
            each.backend.takes_a_budget and each.backend.has_gpu_here() for each in methods
        )
        gpu_memory = (smallest_gpu_here() or choices.ASSUMED_GPU_MEMORY) if wanted else 0
    plan = plan_on(spec, dataset, store, gpu_memory, starts)
    return with_external_label_maps(plan, Store(home.store))


def with_further_scans(
    dataset: Dataset, spec: Spec, home: Home, store: Store | None, spread: Spread = on_all_cores
) -> Dataset:
    folds, subjects = folds_of(spec, dataset), dataset.subjects
    learnt = {subject for fold in folds for subject in labelled_subjects(fold, subjects)}
    dataset = with_other_sites(dataset, learnt, spec, home, store, spread)
    return with_unlabelled(dataset, spec.dataset, store, spread)


def plan_on(
    spec: Spec, dataset: Dataset, store: Store | None, gpu_memory: int, starts: Starts | None = None
) -> Plan:
    """For a dataset that has been checked. Without a `store`, it does no work."""
    spec = _with_lengths_to_scale(spec, dataset)
    plan = Plan(spec, dataset, folds_of(spec, dataset), [], gpu_memory=gpu_memory, store=store)
    plan = replace(plan, starts=starts or {})
    for scan in dataset.scans.values():
        shape = PrepareImage(scan.image, scan.mask, spec.prepare).grid.shape
        what = f"at prepare.spacing, {scan.image.path}"
        require_few_voxels(shape, what, "Choose a coarser spacing.")
    return replace(plan, methods=[settled(plan, each) for each in configure_methods(spec)])


def folds_of(spec: Spec, dataset: Dataset) -> list[Fold]:
    return make_folds(dataset.subjects, dataset.parts, spec.split, dataset.folds)


def with_one_split(spec: Spec, dataset: Dataset) -> Spec:
    """The dataset's own split, or else a drawn one. Only choices need validation cases."""
    given, chosen = spec.split, dict[str, object]()
    if not (given.folds or given.test):
        chosen["run"] = [0]
        if given.atlases or not (dataset.folds or "test" in dataset.parts.values()):
            chosen = {"test": choices.tested_share(len({*dataset.subjects.values()}))}
    if not any(entry.search or entry.chooses_its_members for entry in spec.methods):
        chosen["validation"] = 0.0
    chosen = {key: value for key, value in chosen.items() if key not in given.model_fields_set}
    return spec.model_copy(update={"split": given.model_copy(update=chosen)})


def gpu_memory_of_the_cluster() -> int:
    """Of the smallest GPU that is up in the cluster that this process has joined, or 0."""
    return min(
        (each or choices.ASSUMED_GPU_MEMORY for each in smallest_gpu_of_each_node()), default=0
    )


def require_programs(plan: Plan) -> None:
    """For a run on this machine. A cluster's nodes may have what its driver lacks."""
    for entry, configured in zip(plan.spec.methods, plan.methods, strict=True):
        if entry.skip:
            continue
        if cause := configured.backend.why_absent(plan.on(configured, plan.folds[0]).setup()):
            raise InputError(f"method '{configured.label}': {cause}.")


def with_external_label_maps(plan: Plan, store: Store | None) -> Plan:
    dataset, found = plan.dataset, {}
    tested = {case: dataset.scans[case] for fold in plan.folds for case in fold.test}
    for configured in plan.methods:
        if issubclass(configured.method, External):
            method = configured.method(configured.params, plan.on(configured, plan.folds[0]).task())
            try:
                found[configured.label] = checked_label_maps(method, tested, dataset, store)
            except InputError as error:
                raise InputError(f"method '{configured.label}': {error}") from error
    return replace(plan, dataset=replace(dataset, precomputed=found))


def relabelled(plan: Plan, labels: Mapping[str, str]) -> Plan:
    """Ensembles name their members by the new labels too."""
    entries, methods = [], []
    for entry, own in zip(plan.spec.methods, plan.methods, strict=True):
        label, changes = labels[own.label], {}
        if isinstance(own.params, EnsembleParams) and own.params.members:
            changes["members"] = [labels[member] for member in own.params.members]
        entries.append(entry.model_copy(update={"label": label, "params": entry.params | changes}))
        given = own.given and replace(own.given, params=own.given.params.model_copy(update=changes))
        params = own.params.model_copy(update=changes)
        methods.append(replace(own, label=label, params=params, given=given))
    spec = plan.spec.model_copy(update={"methods": entries})
    plan = replace(plan, spec=spec)
    linked = with_members(methods)
    return replace(plan, methods=[settled(plan, own) if own.members else own for own in linked])


def short_listed(plan: Plan) -> Plan:
    """Methods that the user listed, as with `--set methods=...`, all stay."""
    if [entry.name for entry in plan.spec.methods] != [*choices.SHORT_LIST]:
        return plan
    count = len(choices.short_list(situation(plan, plan.methods[-1], plan.folds[0])))
    spec = plan.spec.model_copy(update={"methods": plan.spec.methods[:count]})
    return replace(plan, spec=spec, methods=plan.methods[:count])


def _with_lengths_to_scale(spec: Spec, dataset: Dataset) -> Spec:
    """The defaults that are in millimetres suit a human brain."""
    changes = {}
    for name, key in (("scoring", "tolerance_mm"), ("prepare", "crop_margin_mm")):
        if key not in (section := getattr(spec, name)).model_fields_set:
            length = round(getattr(section, key) * dataset.scale, 6)
            changes[name] = section.model_copy(update={key: length})
    return spec.model_copy(update=changes)
