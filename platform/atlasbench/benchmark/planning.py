"""Checks a spec against its data and methods. All bad input is found here, before Ray starts."""

from collections import Counter
from dataclasses import replace

from atlasbench.benchmark.plan import Plan
from atlasbench.data.cases import Dataset
from atlasbench.data.loading import load_dataset
from atlasbench.data.splits import make_folds
from atlasbench.errors import InputError
from atlasbench.io.home import Home
from atlasbench.io.limits import require_few_voxels
from atlasbench.model.configured import ConfiguredMethod, configure_methods
from atlasbench.plugins.external import checked_label_maps
from atlasbench.plugins.finding import warn_of_plugins
from atlasbench.spec.keys import Spec
from atlasbench.stages.prepare.scans import PrepareImage
from atlasbench.store import Store
from atlasbench_registry import External

_DEFAULT_ATLASES = 20


def make_plan(spec: Spec, home: Home, checked: Dataset | None = None) -> Plan:
    """`checked` is the spec's dataset, if it was read on another machine."""
    methods = configure_methods(spec)
    if checked is None:
        warn_of_plugins(spec.plugins)
    home.create()
    dataset = checked or load_dataset(spec, home)
    given = {scan.id: scan.part for scan in dataset.scans.values() if scan.part}
    folds = make_folds(dataset.subjects, given, spec.split, dataset.folds)
    plan = Plan(spec, dataset, folds, methods)
    for scan in dataset.scans.values():
        shape = PrepareImage(scan.image, scan.mask, spec.prepare).grid.shape
        what = f"at prepare.spacing, {scan.image.path}"
        require_few_voxels(shape, what, "Choose a coarser spacing.")
    if checked is None:
        plan = replace(plan, dataset=_with_external_label_maps(plan, Store(home.store)))
    return replace(plan, methods=[suited(plan, each) for each in methods])


def suited(plan: Plan, configured: ConfiguredMethod) -> ConfiguredMethod:
    """Check a method against the folds, and give it one number of atlases for every target."""
    label, most = configured.label, configured.most_atlases or configured.atlases.count
    too_few = replace(configured, unfit="it needs more labelled subjects")
    if configured.backend.learns and not all(fold.train for fold in plan.folds):
        if plan.labelled:
            return too_few
        raise InputError(f"'{label}' learns, but no case is marked 'train'. Mark some.")
    if not configured.method.needs.atlases:
        return configured
    available, target = min(
        (len(fold.atlases) - of_subject[scan.subject], case)
        for fold in plan.folds
        for of_subject in [Counter(plan.dataset.scans[atlas].subject for atlas in fold.atlases)]
        for case, scan in plan.on(configured, fold).targets.items()
    )
    count = most or max(1, min(_DEFAULT_ATLASES, available))
    if plan.labelled and not available:
        return too_few
    if count > available and not plan.labelled:
        raise InputError(
            f"method '{label}': atlases.count is {count}, but '{target}' can have only "
            f"{available} atlases of other subjects. Lower atlases.count, or add training cases."
        )
    atlases = configured.atlases.model_copy(update={"count": min(count, available)})
    return replace(configured, atlases=atlases, most_atlases=most or _DEFAULT_ATLASES)


def require_programs(plan: Plan) -> None:
    """For a run on this machine. A cluster's nodes may have what its driver lacks."""
    for configured in plan.methods:
        if cause := configured.backend.why_absent(plan.on(configured, plan.folds[0]).setup()):
            raise InputError(f"method '{configured.label}': {cause}.")


def _with_external_label_maps(plan: Plan, store: Store) -> Dataset:
    dataset, found = plan.dataset, {}
    tested = {case: dataset.scans[case] for fold in plan.folds for case in fold.test}
    for configured in plan.methods:
        if issubclass(configured.method, External):
            task = plan.on(configured, plan.folds[0]).setup().task
            method = configured.method(configured.params, task)
            try:
                found[configured.label] = checked_label_maps(method, tested, dataset.labels, store)
            except InputError as error:
                raise InputError(f"method '{configured.label}': {error}") from error
    return replace(dataset, precomputed=found)
