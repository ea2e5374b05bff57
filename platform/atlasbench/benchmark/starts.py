"""Fits a spec to the models that its trainings start from, and refuses a leak through them."""

from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING, cast

from atlasbench.benchmark.plan import Plan
from atlasbench.errors import InputError, warn
from atlasbench.model.configured import ConfiguredMethod, configure_methods
from atlasbench.model.lineage import Start, Starts, among_anatomies
from atlasbench.spec.keys import Spec

if TYPE_CHECKING:
    from atlasbench_registry.network import Network


def with_their_architectures(spec: Spec, starts: Starts) -> Spec:
    """A network takes the parameters of a start of its own method, unless the spec gives them."""
    entries = []
    for entry, own in zip(spec.methods, configure_methods(spec), strict=True):
        start, taken = starts.get(own.training.start_from or ""), {}
        if start and start.method == entry.name:
            taken = {k: v for k, v in start.params.items() if k not in own.params.model_fields_set}
        entries.append(entry.model_copy(update={"params": taken | entry.params}))
    return spec.model_copy(update={"methods": entries})


def checked_start(plan: Plan, own: ConfiguredMethod) -> ConfiguredMethod:
    """The method, with what it keeps among its reasons."""
    work = plan.on(own, plan.folds[0])
    if not (start := work.start):
        return own
    source = f"method '{own.label}': training.start_from"
    if seen := sorted({*_tested_and_seen(plan, start)}):
        raise InputError(
            f"{source}: {start.title} has learnt from {len(seen)} of the test cases, or from other "
            f"scans of those people: {', '.join(seen[:20])}. Start from another model, or test on "
            "other cases."
        )
    if not start.lineage.is_whole:
        warn(f"{source}: {start.title} does not say all that it learnt from. The board marks that.")
    # Only now, since a cluster may run what this machine would skip.
    if work.skip_reason():
        return own
    from atlasbench.training.warm_start import start_from

    assert plan.store
    network = cast("Network", work.setup().instantiate())
    kept = start_from(network, plan.store.get(start.weights).arrays, start.class_names)
    if not kept.share:
        raise InputError(
            f"{source}: no weight of {start.title} fits '{own.method.name}'. Use the method "
            f"'{start.method}', and leave its params out."
        )
    return own.because(f"starts from {start.title}, and keeps {kept}")


def _tested_and_seen(plan: Plan, start: Start) -> Iterator[str]:
    assert plan.store
    sites = plan.dataset.other_sites
    tested = [(plan.dataset, {case for fold in plan.folds for case in fold.test})]
    for dataset, cases in tested + [(site, {*site.scans}) for site in sites]:
        scans = [*dataset.scans.values()]
        seen = {scan.id for scan in scans if start.lineage.has(scan)}
        if plan.spec.split.group_by_subject or dataset is not plan.dataset:
            for key in start.lineage.anatomies if plan.spec.dataset.subjects != "as-given" else ():
                found = among_anatomies(key, scans, plan.store)
                seen |= {*compress(dataset.scans, found)}
            subjects = {dataset.scans[case].subject for case in seen}
            seen = {scan.id for scan in scans if scan.subject in subjects}
        yield from cases & seen
